#include "daemon/bad_sectors.h"

#include <errno.h>

#define ATTEMPTS 4
#define SHORT_FILE_SIZE (64 * KIB)
/* Not zero, which is what an unfinished write leaves. */
#define FILLER 0xbd

struct covered_disk {
        struct disk interface;
        struct disk *inner;
        const char *witness_path;
};

struct covered_file {
        struct file interface;
        struct file *inner;
        struct disk *disk;
        const char *witness_path;
};

struct block {
        uint64_t offset, file_size;
        size_t size;
        uint8_t data[DISK_BLOCK_SIZE];
};

static struct covered_file *file_of(struct file *interface) {
        return CONTAINER_OF(interface, struct covered_file, interface);
}

static bool is_readable(struct file *file, uint64_t offset) {
        uint8_t byte;

        return file_read_medium(file, offset, &byte, 1) >= 0;
}

/* Whether the medium gives other blocks right now. Flaws come in runs, so it looks ever farther away. */
static bool medium_works(const struct covered_file *file, const struct block *block) {
        CLEANUP(file_close) struct file *witness = NULL;

        for (uint64_t distance = DISK_BLOCK_SIZE; distance < 2 * block->file_size; distance *= 2) {
                uint64_t last = (block->file_size - 1) / DISK_BLOCK_SIZE * DISK_BLOCK_SIZE;
                uint64_t before = block->offset - MIN(distance, block->offset);
                uint64_t after = MIN(block->offset + distance, last);

                if ((before != block->offset && is_readable(file->inner, before)) ||
                    (after != block->offset && is_readable(file->inner, after)))
                        return true;
        }
        return block->file_size <= SHORT_FILE_SIZE &&
               disk_open(file->disk, file->witness_path, FILE_READ, &witness) >= 0 && is_readable(witness, 0);
}

/* The block around offset. 1 if it is bad, and filled: it has failed each time, in turn with reads that succeeded. */
static int read_block(const struct covered_file *file, uint64_t offset, struct block *block) {
        int r = file_size(file->inner, &block->file_size);
        if (r < 0)
                return r;

        block->offset = offset / DISK_BLOCK_SIZE * DISK_BLOCK_SIZE;
        if (block->offset >= block->file_size)
                return -ENODATA;
        block->size = MIN(DISK_BLOCK_SIZE, block->file_size - block->offset);

        r = file_read(file->inner, block->offset, block->data, block->size);
        for (unsigned i = 0; r == -EIO && i < ATTEMPTS; i++) {
                if (!medium_works(file, block))
                        return r;
                r = file_read_medium(file->inner, block->offset, block->data, block->size);
        }
        if (r != -EIO)
                return r;
        memset(block->data, FILLER, block->size);
        return 1;
}

static int covered_read(struct file *interface, uint64_t offset, void *ret, size_t size) {
        struct covered_file *file = file_of(interface);

        int r = file_read(file->inner, offset, ret, size);
        if (r != -EIO)
                return r;

        for (size_t done = 0; done < size;) {
                struct block block;

                r = read_block(file, offset + done, &block);
                if (r < 0)
                        return r;

                size_t skipped = offset + done - block.offset;
                if (skipped >= block.size)
                        return -ENODATA;

                size_t length = MIN(size - done, block.size - skipped);
                memcpy((uint8_t *) ret + done, block.data + skipped, length);
                done += length;
        }
        return 0;
}

/* To change part of a block, the kernel has to read it. One that is written whole, or anew, gets a sound sector. */
static bool replace_if_bad(const struct covered_file *file, uint64_t offset) {
        struct block block;

        if (offset % DISK_BLOCK_SIZE == 0 || read_block(file, offset, &block) != 1)
                return false;
        if (block.size < DISK_BLOCK_SIZE && file_truncate(file->inner, block.offset) < 0)
                return false;
        return file_write(file->inner, block.offset, (struct bytes[]){ bytes_of(block.data, block.size) }, 1) >= 0;
}

static int covered_write(struct file *interface, uint64_t offset, const struct bytes parts[], size_t count) {
        struct covered_file *file = file_of(interface);
        uint64_t end = offset;

        int r = file_write(file->inner, offset, parts, count);
        if (r != -EIO)
                return r;

        for (size_t i = 0; i < count; i++)
                end += parts[i].size;

        bool replaced = replace_if_bad(file, offset);
        replaced |= replace_if_bad(file, end);
        return replaced ? file_write(file->inner, offset, parts, count) : r;
}

static int covered_truncate(struct file *interface, uint64_t size) {
        struct covered_file *file = file_of(interface);

        int r = file_truncate(file->inner, size);
        return r == -EIO && replace_if_bad(file, size) ? file_truncate(file->inner, size) : r;
}

static int covered_read_medium(struct file *interface, uint64_t offset, void *ret, size_t size) {
        return file_read_medium(file_of(interface)->inner, offset, ret, size);
}

static int covered_size(struct file *interface, uint64_t *ret) {
        return file_size(file_of(interface)->inner, ret);
}

static int covered_sync(struct file *interface) {
        return file_sync(file_of(interface)->inner);
}

static void covered_close_file(struct file *interface) {
        file_close(file_of(interface)->inner);
        free(file_of(interface));
}

static const struct file_operations file_operations = {
        .read = covered_read,
        .read_medium = covered_read_medium,
        .write = covered_write,
        .size = covered_size,
        .truncate = covered_truncate,
        .sync = covered_sync,
        .close = covered_close_file,
};

static struct covered_disk *disk_of(struct disk *interface) {
        return CONTAINER_OF(interface, struct covered_disk, interface);
}

static int covered_open(struct disk *interface, const char *path, enum file_mode mode, struct file **ret) {
        const struct covered_disk *disk = disk_of(interface);
        struct file *inner = NULL;

        int r = disk_open(disk->inner, path, mode, &inner);
        if (r < 0)
                return r;

        struct covered_file *file = NEW(struct covered_file);
        *file = (struct covered_file){ { &file_operations }, inner, disk->inner, disk->witness_path };
        *ret = &file->interface;
        return 0;
}

static int covered_make_folder(struct disk *interface, const char *path) {
        return disk_make_folder(disk_of(interface)->inner, path);
}

static int covered_list(struct disk *interface, const char *folder, disk_visitor visit, void *context) {
        return disk_list(disk_of(interface)->inner, folder, visit, context);
}

static int covered_rename(struct disk *interface, const char *from, const char *to) {
        return disk_rename(disk_of(interface)->inner, from, to);
}

static int covered_remove(struct disk *interface, const char *path) {
        return disk_remove(disk_of(interface)->inner, path);
}

static int covered_sync_folder(struct disk *interface, const char *folder) {
        return disk_sync_folder(disk_of(interface)->inner, folder);
}

static int covered_space(struct disk *interface, struct disk_space *ret) {
        return disk_space(disk_of(interface)->inner, ret);
}

static int covered_open_store(struct disk *interface, const char *path, enum kv_durability durability,
                              struct kv_store **ret) {
        return disk_open_store(disk_of(interface)->inner, path, durability, ret);
}

static int covered_remove_folder(struct disk *interface, const char *path) {
        return disk_remove_folder(disk_of(interface)->inner, path);
}

static int covered_remove_store(struct disk *interface, const char *path) {
        return disk_remove_store(disk_of(interface)->inner, path);
}

static void covered_close(struct disk *interface) {
        free(disk_of(interface));
}

static const struct disk_operations disk_operations = {
        .open = covered_open,
        .make_folder = covered_make_folder,
        .list = covered_list,
        .rename = covered_rename,
        .remove = covered_remove,
        .remove_folder = covered_remove_folder,
        .sync_folder = covered_sync_folder,
        .space = covered_space,
        .open_store = covered_open_store,
        .remove_store = covered_remove_store,
        .close = covered_close,
};

struct disk *bad_sectors_cover(struct disk *inner, const char *witness_path) {
        struct covered_disk *disk = NEW(struct covered_disk);

        *disk = (struct covered_disk){ { &disk_operations }, inner, witness_path };
        return &disk->interface;
}
