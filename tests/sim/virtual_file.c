#include <errno.h>

#include "tests/sim/medium.h"

#define BLOCK_SIZE 4096

struct virtual_file {
        struct file interface;
        struct access access;
        struct item *item;
        bool writable;
};

static struct virtual_file *file_of(struct file *interface) {
        return CONTAINER_OF(interface, struct virtual_file, interface);
}

static struct virtual_file *await_file(struct file *interface) {
        struct virtual_file *file = file_of(interface);

        access_wait(&file->access, file->item->path);
        return file;
}

static void mark_dirty(struct item *item, size_t from, size_t to) {
        bool clean = item->dirty_from == item->dirty_to;

        item->dirty_from = clean ? from : MIN(item->dirty_from, from);
        item->dirty_to = clean ? to : MAX(item->dirty_to, to);
}

static bool meets_bad_block(const struct item *item, size_t from, size_t to) {
        return MAX(from, item->bad_from) < MIN(to, item->bad_to);
}

static bool splits_bad_block(const struct item *item, size_t offset) {
        return offset % DISK_BLOCK_SIZE != 0 && meets_bad_block(item, offset, offset + 1);
}

/* Blocks in the middle of the stretch stay bad. */
static void replace_bad_blocks(struct item *item, size_t from, size_t to) {
        if (!meets_bad_block(item, from, to))
                return;
        if (from <= item->bad_from)
                item->bad_from = MIN(to, item->bad_to);
        else if (to >= item->bad_to)
                item->bad_to = from;
}

static void resize(struct item *item, size_t size) {
        mark_dirty(item, MIN(size, item->content.size), MAX(size, item->content.size));
        replace_bad_blocks(item, size, SIZE_MAX);
        image_resize(&item->content, size);
}

/* As far as both reach. */
static void image_copy_range(struct image *target, const struct image *source, size_t from, size_t to) {
        to = MIN(to, MIN(target->size, source->size));
        if (from < to)
                memcpy(target->data + from, source->data + from, to - from);
}

static void make_durable(struct item *item) {
        image_resize(&item->durable_content, item->content.size);
        image_copy_range(&item->durable_content, &item->content, item->dirty_from, item->dirty_to);
        item->dirty_from = item->dirty_to = 0;
}

static int virtual_read(struct file *interface, uint64_t offset, void *ret, size_t size) {
        struct virtual_file *file = await_file(interface);
        const struct image *content = &file->item->content;

        int r = access_check_read(&file->access);
        if (r < 0)
                return r;

        file->access.disk->counters.reads++;
        if (size == 0)
                return 0;
        if (offset > content->size || size > content->size - offset)
                return -ENODATA;
        if (meets_bad_block(file->item, offset, offset + size)) {
                if (file->item->bad_reads_left > 0 && --file->item->bad_reads_left == 0)
                        file->item->bad_to = 0;
                return -EIO;
        }
        memcpy(ret, content->data + offset, size);
        if (file->access.disk->garbage_odds > 0 &&
            chance_one_in(&file->access.disk->chance, file->access.disk->garbage_odds))
                chance_fill(&file->access.disk->chance, ret, size);
        file->access.disk->counters.read_bytes += size;
        return 0;
}

static void store_parts(struct item *item, size_t offset, const struct bytes parts[], size_t size) {
        if (offset + size > item->content.size)
                resize(item, offset + size);
        mark_dirty(item, offset, offset + size);
        replace_bad_blocks(item, offset, offset + size);

        for (const struct bytes *part = parts; size > 0; part++) {
                size_t length = MIN(size, part->size);

                if (length > 0)
                        memcpy(item->content.data + offset, part->data, length);
                offset += length;
                size -= length;
        }
}

static int virtual_write(struct file *interface, uint64_t offset, const struct bytes parts[], size_t count) {
        struct virtual_file *file = await_file(interface);
        struct virtual_disk *disk = file->access.disk;
        uint64_t wanted = 0;

        for (size_t i = 0; i < count; i++)
                wanted += parts[i].size;
        if (splits_bad_block(file->item, offset) || splits_bad_block(file->item, offset + wanted))
                return -EIO;

        int r = file->writable ? step_begin(&file->access) : -EBADF;
        if (r < 0)
                return r;

        uint64_t end_max = file->item->content.size + medium_available(disk);
        uint64_t size = MIN(wanted, end_max - MIN(offset, end_max));

        if (step_is_doomed(disk))
                size = chance_between(&disk->chance, 0, size);
        if (size > 0)
                store_parts(file->item, offset, parts, size);
        disk->counters.writes++;
        disk->counters.written_bytes += size;

        r = step_end(disk);
        return r == 0 && size < wanted ? -ENOSPC : r;
}

static int virtual_size(struct file *interface, uint64_t *ret) {
        int r = access_check(&file_of(interface)->access);
        if (r < 0)
                return r;

        *ret = file_of(interface)->item->content.size;
        return 0;
}

static int virtual_truncate(struct file *interface, uint64_t size) {
        struct virtual_file *file = await_file(interface);
        struct virtual_disk *disk = file->access.disk;

        if (splits_bad_block(file->item, size))
                return -EIO;

        int r = file->writable ? step_begin(&file->access) : -EBADF;
        if (r < 0)
                return r;

        bool fits = size <= file->item->content.size + medium_available(disk);

        if (fits && (!step_is_doomed(disk) || chance_one_in(&disk->chance, 2)))
                resize(file->item, size);
        r = step_end(disk);
        return r == 0 && !fits ? -ENOSPC : r;
}

static int virtual_sync(struct file *interface) {
        struct virtual_file *file = await_file(interface);
        struct virtual_disk *disk = file->access.disk;

        int r = step_begin(&file->access);
        if (r < 0)
                return r;

        if (!step_is_doomed(disk))
                make_durable(file->item);
        disk->counters.syncs++;
        return step_end(disk);
}

static void virtual_close(struct file *interface) {
        struct virtual_file *file = file_of(interface);

        file->access.disk->counters.open_files--;
        item_release(file->access.disk, file->item);
        free(file);
}

static const struct file_operations operations = {
        .read = virtual_read,
        .read_medium = virtual_read,
        .write = virtual_write,
        .size = virtual_size,
        .truncate = virtual_truncate,
        .sync = virtual_sync,
        .close = virtual_close,
};

struct file *virtual_file_open(struct access access, struct item *item, bool writable) {
        struct virtual_file *file = NEW(struct virtual_file);

        *file = (struct virtual_file){ { &operations }, access, item, writable };
        item->holders++;
        access.disk->counters.open_files++;
        return &file->interface;
}

static size_t surviving_size(struct chance *chance, size_t synced, size_t current) {
        switch (chance_below(chance, 4)) {
        case 0:
                return synced;
        case 1:
                return chance_between(chance, MIN(synced, current), MAX(synced, current));
        default:
                return current;
        }
}

void virtual_file_cut(struct virtual_disk *disk, struct item *item) {
        static const unsigned loss_odds[] = { 0, 1, 2, 16 };
        struct image *survivor = &item->durable_content;

        if (item->dirty_from == item->dirty_to)
                return;

        unsigned odds = loss_odds[chance_below(&disk->chance, ELEMENTS(loss_odds))];

        image_resize(survivor, surviving_size(&disk->chance, survivor->size, item->content.size));
        for (size_t block = item->dirty_from / BLOCK_SIZE * BLOCK_SIZE; block < item->dirty_to; block += BLOCK_SIZE) {
                size_t kept = BLOCK_SIZE;

                if (chance_one_in(&disk->chance, odds))
                        kept = chance_one_in(&disk->chance, 2) ? 0 : chance_below(&disk->chance, BLOCK_SIZE);
                image_copy_range(survivor, &item->content, block, block + kept);
        }

        image_resize(&item->content, survivor->size);
        image_copy_range(&item->content, survivor, item->dirty_from, survivor->size);
        item->dirty_from = item->dirty_to = 0;
}
