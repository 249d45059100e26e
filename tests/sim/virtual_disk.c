#include "tests/sim/virtual_disk.h"

#include <errno.h>

#include "tests/sim/medium.h"
#include "tests/support/test.h"

struct open_disk {
        struct disk interface;
        struct access access;
};

int access_check(const struct access *access) {
        return access->life == access->disk->life ? 0 : -EIO;
}

void access_wait(const struct access *access, const char *path) {
        struct virtual_disk *disk = access->disk;

        if (disk->delay > 0 && access_check(access) == 0 &&
            strncmp(path ?: "", disk->slow_path, strlen(disk->slow_path)) == 0)
                virtual_job_wait(&disk->delayed, disk->delay);
}

int access_check_read(const struct access *access) {
        int r = access_check(access);

        return r < 0 ? r : access->disk->read_error;
}

int step_begin(const struct access *access) {
        int r = access_check(access);
        if (r < 0)
                return r;
        if (access->disk->write_error < 0)
                return access->disk->write_error;

        access->disk->counters.steps++;
        return 0;
}

bool step_is_doomed(const struct virtual_disk *disk) {
        return disk->counters.steps == disk->fault.step;
}

int step_end(struct virtual_disk *disk) {
        if (!step_is_doomed(disk))
                return 0;

        disk->fault.struck = true;
        if (disk->fault.error < 0)
                return disk->fault.error;
        if (disk->fault.keeps_power)
                virtual_disk_crash(disk);
        else
                virtual_disk_power_cut(disk);
        return -EIO;
}

static struct access access_of(struct disk *interface) {
        return CONTAINER_OF(interface, struct open_disk, interface)->access;
}

static struct access access_for(struct disk *interface, const char *path) {
        struct access access = access_of(interface);

        access_wait(&access, path);
        return access;
}

static int find(struct access access, const char *path, enum item_kind kind, struct item **ret) {
        int r = access_check(&access);
        if (r < 0)
                return r;

        struct item *item = medium_find(access.disk, path);

        if (!item)
                return -ENOENT;
        if (item->kind != kind)
                return kind == ITEM_FOLDER ? -ENOTDIR : -EISDIR;
        *ret = item;
        return 0;
}

static int check_folder(struct access access, const char *folder) {
        struct item *item;

        return strcmp(folder, ".") == 0 ? access_check(&access) : find(access, folder, ITEM_FOLDER, &item);
}

static int check_parent(struct access access, const char *path) {
        const char *slash = strrchr(path, '/');
        CLEANUP(free) char *parent = slash ? string_format("%.*s", (int) (slash - path), path) : string_format(".");

        return check_folder(access, parent);
}

/* One step. Only the names of files wait for their folder's sync. */
static int change_name(struct access access, struct item *item, const char *path) {
        struct virtual_disk *disk = access.disk;

        int r = path ? check_parent(access, path) : 0;
        if (r < 0)
                return r;
        r = step_begin(&access);
        if (r < 0)
                return r;

        if (!step_is_doomed(disk) || disk->fault.error == 0) {
                item_rename(disk, item, path);
                if (item->kind != ITEM_FILE && !step_is_doomed(disk))
                        item_sync_name(disk, item);
        }
        return step_end(disk);
}

static int create(struct access access, const char *path, enum item_kind kind, struct item **ret) {
        struct item *item = item_new(access.disk, kind);

        int r = change_name(access, item, path);

        item_release(access.disk, item);
        if (r == 0)
                *ret = item;
        return r;
}

static int virtual_open(struct disk *interface, const char *path, enum file_mode mode, struct file **ret) {
        struct access access = access_for(interface, path);
        struct item *item = NULL;

        int r = find(access, path, ITEM_FILE, &item);
        if (mode == FILE_CREATE && (r == 0 || r == -EISDIR))
                return -EEXIST;
        if (mode == FILE_CREATE && r == -ENOENT)
                r = create(access, path, ITEM_FILE, &item);
        if (r < 0)
                return r;

        *ret = virtual_file_open(access, item, mode != FILE_READ);
        return 0;
}

static int virtual_make_folder(struct disk *interface, const char *path) {
        struct item *item;

        int r = check_folder(access_for(interface, path), path);
        return r == -ENOENT ? create(access_of(interface), path, ITEM_FOLDER, &item) : r;
}

static int virtual_list(struct disk *interface, const char *folder, disk_visitor visit, void *context) {
        struct access access = access_for(interface, folder);
        ARRAY(char *) names = { 0 };
        struct item *item;

        int r = check_folder(access, folder);
        if (r < 0)
                return r;

        TAILQ_FOREACH (item, &access.disk->items, link)
                if (name_in_folder(item->path, folder))
                        ARRAY_APPEND(&names, string_format("%s", name_in_folder(item->path, folder)));

        while (names.count > 0) {
                size_t pick = chance_below(&access.disk->chance, names.count);
                CLEANUP(free) char *name = names.items[pick];

                names.items[pick] = names.items[--names.count];
                if (r >= 0)
                        r = visit(context, name);
        }
        free(names.items);
        return MIN(r, 0);
}

static int virtual_rename(struct disk *interface, const char *from, const char *to) {
        struct item *item, *replaced;

        int r = find(access_for(interface, from), from, ITEM_FILE, &item);
        if (r < 0)
                return r;
        if (find(access_of(interface), to, ITEM_FILE, &replaced) == -EISDIR)
                return -EISDIR;
        return change_name(access_of(interface), item, to);
}

static int virtual_remove(struct disk *interface, const char *path) {
        struct item *item;

        int r = find(access_for(interface, path), path, ITEM_FILE, &item);
        return r < 0 ? r : change_name(access_of(interface), item, NULL);
}

static int refuse_entry(__attribute__((unused)) void *context, __attribute__((unused)) const char *name) {
        return -ENOTEMPTY;
}

static int virtual_remove_folder(struct disk *interface, const char *path) {
        struct item *item;

        int r = find(access_of(interface), path, ITEM_FOLDER, &item);
        if (r >= 0)
                r = virtual_list(interface, path, refuse_entry, NULL);
        return r < 0 ? r : change_name(access_of(interface), item, NULL);
}

static int virtual_sync_folder(struct disk *interface, const char *folder) {
        struct access access = access_for(interface, folder);

        int r = check_folder(access, folder);
        if (r < 0)
                return r;
        r = step_begin(&access);
        if (r < 0)
                return r;

        if (!step_is_doomed(access.disk))
                medium_sync_names(access.disk, folder);
        access.disk->counters.syncs++;
        return step_end(access.disk);
}

static int virtual_space(struct disk *interface, struct disk_space *ret) {
        struct access access = access_of(interface);

        int r = access_check(&access);
        if (r < 0)
                return r;

        *ret = (struct disk_space){ access.disk->capacity, medium_available(access.disk) };
        return 0;
}

static int open_scratch_store(struct access access, const char *path, struct kv_store **ret) {
        int r = check_parent(access, path);
        if (r < 0)
                return r;

        struct item *item = item_new(access.disk, ITEM_STORE);

        *ret = virtual_store_open(access, item, KV_SCRATCH);
        item_release(access.disk, item);
        return 0;
}

static int virtual_open_store(struct disk *interface, const char *path, enum kv_durability durability,
                              struct kv_store **ret) {
        struct access access = access_of(interface);
        struct item *item = NULL;

        if (durability == KV_SCRATCH)
                return open_scratch_store(access, path, ret);

        int r = find(access, path, ITEM_STORE, &item);
        if (r == -ENOENT)
                r = create(access, path, ITEM_STORE, &item);
        if (r < 0)
                return r;
        if (item->damaged)
                return -EUCLEAN;

        *ret = virtual_store_open(access, item, durability);
        return 0;
}

static int virtual_remove_store(struct disk *interface, const char *path) {
        struct item *item;

        int r = find(access_of(interface), path, ITEM_STORE, &item);
        if (r < 0)
                return r == -ENOENT ? 0 : r;
        return change_name(access_of(interface), item, NULL);
}

static void virtual_close(struct disk *interface) {
        access_of(interface).disk->open_disks--;
        free(CONTAINER_OF(interface, struct open_disk, interface));
}

static const struct disk_operations operations = {
        .open = virtual_open,
        .make_folder = virtual_make_folder,
        .list = virtual_list,
        .rename = virtual_rename,
        .remove = virtual_remove,
        .remove_folder = virtual_remove_folder,
        .sync_folder = virtual_sync_folder,
        .space = virtual_space,
        .open_store = virtual_open_store,
        .remove_store = virtual_remove_store,
        .close = virtual_close,
};

struct virtual_disk *virtual_disk_new(uint64_t seed) {
        struct virtual_disk *disk = NEW(struct virtual_disk);

        disk->chance.state = seed;
        disk->boot_id = chance_next(&(struct chance){ seed });
        disk->capacity = 64 * GIB;
        TAILQ_INIT(&disk->items);
        return disk;
}

struct virtual_disk *virtual_disk_copy(const struct virtual_disk *disk, uint64_t seed) {
        struct virtual_disk *copy = virtual_disk_new(seed);

        copy->capacity = disk->capacity;
        medium_copy_items(disk, copy);
        return copy;
}

void virtual_disk_free(struct virtual_disk *disk) {
        if (virtual_disk_is_open(disk))
                FAIL("a disk is still open %zu times, and so are %zu of its files", disk->open_disks,
                     (size_t) disk->counters.open_files);
        medium_free_items(disk);
        free(disk);
}

struct disk *virtual_disk_open(struct virtual_disk *disk) {
        struct open_disk *open = NEW(struct open_disk);

        *open = (struct open_disk){ { &operations }, { disk, disk->life } };
        disk->open_disks++;
        return &open->interface;
}

bool virtual_disk_is_open(const struct virtual_disk *disk) {
        return disk->open_disks > 0 || disk->counters.open_files > 0;
}

void virtual_disk_crash(struct virtual_disk *disk) {
        struct item *item;

        disk->life++;
        virtual_jobs_wake(&disk->delayed);
        TAILQ_FOREACH (item, &disk->items, link)
                item->writer = NULL;
}

void virtual_disk_power_cut(struct virtual_disk *disk) {
        struct item *item;

        virtual_disk_crash(disk);
        disk->boot_id++;
        medium_cut_names(disk);
        TAILQ_FOREACH (item, &disk->items, link)
                virtual_file_cut(disk, item);
}

uint64_t virtual_disk_boot_id(const struct virtual_disk *disk) {
        return disk->boot_id;
}

void virtual_disk_fail_at(struct virtual_disk *disk, uint64_t n, int error) {
        disk->fault.step = n > 0 ? disk->counters.steps + n : 0;
        disk->fault.error = error;
        disk->fault.keeps_power = disk->fault.struck = false;
}

void virtual_disk_power_cut_at(struct virtual_disk *disk, uint64_t n) {
        virtual_disk_fail_at(disk, n, 0);
}

void virtual_disk_crash_at(struct virtual_disk *disk, uint64_t n) {
        virtual_disk_fail_at(disk, n, 0);
        disk->fault.keeps_power = true;
}

bool virtual_disk_fault_struck(const struct virtual_disk *disk) {
        return disk->fault.struck;
}

void virtual_disk_fail_writes(struct virtual_disk *disk, int error) {
        disk->write_error = error;
}

void virtual_disk_fail_reads(struct virtual_disk *disk, int error) {
        disk->read_error = error;
}

void virtual_disk_garble_reads(struct virtual_disk *disk, unsigned odds) {
        disk->garbage_odds = odds;
}

void virtual_disk_slow_down(struct virtual_disk *disk, const char *start, usec_t delay) {
        disk->slow_path = start;
        disk->delay = delay;
        virtual_jobs_wake(&disk->delayed);
}

void virtual_disk_set_retry_odds(struct virtual_disk *disk, unsigned odds) {
        disk->retry_odds = odds;
}

void virtual_disk_set_capacity(struct virtual_disk *disk, uint64_t bytes) {
        disk->capacity = bytes;
}

int virtual_disk_flip(struct virtual_disk *disk, const char *path, uint64_t offset) {
        struct item *item = medium_find(disk, path);

        if (!item)
                return -ENOENT;
        if (offset >= item->content.size)
                return -ENODATA;

        item->content.data[offset] ^= UINT8_MAX;
        if (offset < item->durable_content.size)
                item->durable_content.data[offset] ^= UINT8_MAX;
        return 0;
}

void virtual_disk_flip_any(struct virtual_disk *disk, const char *folder) {
        const struct item *item, *chosen = NULL;
        unsigned count = 0;

        TAILQ_FOREACH (item, &disk->items, link)
                if (name_in_folder(item->path, folder) && item->content.size > 0 &&
                    chance_one_in(&disk->chance, ++count))
                        chosen = item;
        if (chosen)
                assert_ok(virtual_disk_flip(disk, chosen->path, chance_below(&disk->chance, chosen->content.size)));
}

void virtual_disk_spoil(struct virtual_disk *disk, const char *path, uint64_t offset, uint64_t size, unsigned reads) {
        struct item *item = medium_find(disk, path);

        assert_non_null(item);
        item->bad_from = offset / DISK_BLOCK_SIZE * DISK_BLOCK_SIZE;
        item->bad_to =
                (MIN(offset + size, item->content.size) + DISK_BLOCK_SIZE - 1) / DISK_BLOCK_SIZE * DISK_BLOCK_SIZE;
        item->bad_reads_left = reads;
}

static struct item *find_within(const struct virtual_disk *disk, const char *path) {
        size_t length = strlen(path);
        struct item *item;

        TAILQ_FOREACH (item, &disk->items, link)
                if (item->path && strncmp(item->path, path, length) == 0 && strchr("/", item->path[length]))
                        return item;
        return NULL;
}

void virtual_disk_wipe(struct virtual_disk *disk, const char *path) {
        for (struct item *item; (item = find_within(disk, path));) {
                item_rename(disk, item, NULL);
                item_sync_name(disk, item);
        }
}

int virtual_disk_damage_store(struct virtual_disk *disk, const char *path) {
        struct item *item = medium_find(disk, path);

        if (!item || item->kind != ITEM_STORE)
                return -ENOENT;
        item->damaged = true;
        return 0;
}

struct virtual_disk_counters virtual_disk_counters(const struct virtual_disk *disk) {
        struct virtual_disk_counters counters = disk->counters;
        const struct item *item;

        TAILQ_FOREACH (item, &disk->items, link)
                if (item->path || item->holders > 0)
                        counters.used += item->content.size + snapshot_size(item->pairs);
        return counters;
}
