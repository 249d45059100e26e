#include "common/disk.h"

#include <errno.h>
#include <libgen.h>

int disk_open(struct disk *disk, const char *path, enum file_mode mode, struct file **ret) {
        return disk->operations->open(disk, path, mode, ret);
}

int disk_make_folder(struct disk *disk, const char *path) {
        return disk->operations->make_folder(disk, path);
}

int disk_list(struct disk *disk, const char *folder, disk_visitor visit, void *context) {
        return disk->operations->list(disk, folder, visit, context);
}

int disk_rename(struct disk *disk, const char *from, const char *to) {
        return disk->operations->rename(disk, from, to);
}

int disk_remove(struct disk *disk, const char *path) {
        return disk->operations->remove(disk, path);
}

int disk_remove_folder(struct disk *disk, const char *path) {
        return disk->operations->remove_folder(disk, path);
}

int disk_sync_folder(struct disk *disk, const char *folder) {
        return disk->operations->sync_folder(disk, folder);
}

int disk_space(struct disk *disk, struct disk_space *ret) {
        return disk->operations->space(disk, ret);
}

int disk_open_store(struct disk *disk, const char *path, enum kv_durability durability, struct kv_store **ret) {
        return disk->operations->open_store(disk, path, durability, ret);
}

int disk_remove_store(struct disk *disk, const char *path) {
        return disk->operations->remove_store(disk, path);
}

void disk_close(struct disk *disk) {
        if (disk)
                disk->operations->close(disk);
}

int disk_load(struct disk *disk, const char *path, size_t limit, struct payload **ret) {
        CLEANUP(file_close) struct file *file = NULL;
        int r = disk_open(disk, path, FILE_READ, &file);
        if (r < 0)
                return r;

        uint64_t size = 0;
        r = file_size(file, &size);
        if (r < 0)
                return r;
        if (size > limit)
                return -EFBIG;

        CLEANUP(payload_unref) struct payload *content = payload_new((size_t) size);
        r = file_read(file, 0, payload_data(content), (size_t) size);
        if (r < 0)
                return r;
        *ret = TAKE(content);
        return 0;
}

static int write_draft(struct disk *disk, const char *draft, struct bytes content) {
        CLEANUP(file_close) struct file *file = NULL;

        int r = disk_open(disk, draft, FILE_CREATE, &file);
        /* An earlier attempt was cut short. */
        if (r == -EEXIST && (r = disk_remove(disk, draft)) >= 0)
                r = disk_open(disk, draft, FILE_CREATE, &file);
        if (r >= 0)
                r = file_write(file, 0, &content, 1);
        return r < 0 ? r : file_sync(file);
}

int disk_save(struct disk *disk, const char *path, struct bytes content) {
        CLEANUP(free) char *draft = string_format("%s.new", path);

        int r = write_draft(disk, draft, content);
        if (r >= 0)
                r = disk_rename(disk, draft, path);
        if (r < 0) {
                (void) disk_remove(disk, draft);
                return r;
        }
        return disk_sync_folder(disk, dirname(draft));
}

int file_read(struct file *file, uint64_t offset, void *ret, size_t size) {
        return file->operations->read(file, offset, ret, size);
}

int file_read_medium(struct file *file, uint64_t offset, void *ret, size_t size) {
        return file->operations->read_medium(file, offset, ret, size);
}

int file_write(struct file *file, uint64_t offset, const struct bytes parts[], size_t count) {
        return file->operations->write(file, offset, parts, count);
}

int file_size(struct file *file, uint64_t *ret) {
        return file->operations->size(file, ret);
}

int file_truncate(struct file *file, uint64_t size) {
        return file->operations->truncate(file, size);
}

int file_sync(struct file *file) {
        return file->operations->sync(file);
}

void file_close(struct file *file) {
        if (file)
                file->operations->close(file);
}
