/* The seam for storage: a folder, and the files below it. common/posix_disk.h is the real one, and the simulator has
 * its own. Paths are relative to the folder. Every call may block, and is safe on any thread. What is made is readable
 * by its owner alone. */
#pragma once

#include "common/kv.h"

/* The unit in which a medium fails. */
#define DISK_BLOCK_SIZE (4 * KIB)

struct disk {
        const struct disk_operations *operations;
};

struct file {
        const struct file_operations *operations;
};

enum file_mode { FILE_READ, FILE_UPDATE, FILE_CREATE /* -EEXIST if it is there */ };

enum kv_durability {
        KV_DURABLE,
        KV_SCRATCH, /* starts empty, never syncs, and leaves nothing behind */
};

struct disk_space {
        uint64_t total, available;
};

/* A negative result ends the listing, and is returned. */
typedef int (*disk_visitor)(void *context, const char *name);

struct disk_operations {
        int (*open)(struct disk *disk, const char *path, enum file_mode mode, struct file **ret);
        int (*make_folder)(struct disk *disk, const char *path);
        int (*list)(struct disk *disk, const char *folder, disk_visitor visit, void *context);
        int (*rename)(struct disk *disk, const char *from, const char *to);
        int (*remove)(struct disk *disk, const char *path);
        int (*remove_folder)(struct disk *disk, const char *path);
        int (*sync_folder)(struct disk *disk, const char *folder);
        int (*space)(struct disk *disk, struct disk_space *ret);
        int (*open_store)(struct disk *disk, const char *path, enum kv_durability durability, struct kv_store **ret);
        int (*remove_store)(struct disk *disk, const char *path);
        void (*close)(struct disk *disk);
};

struct file_operations {
        int (*read)(struct file *file, uint64_t offset, void *ret, size_t size);
        int (*read_medium)(struct file *file, uint64_t offset, void *ret, size_t size);
        int (*write)(struct file *file, uint64_t offset, const struct bytes parts[], size_t count);
        int (*size)(struct file *file, uint64_t *ret);
        int (*truncate)(struct file *file, uint64_t size);
        int (*sync)(struct file *file);
        void (*close)(struct file *file);
};

int disk_open(struct disk *disk, const char *path, enum file_mode mode, struct file **ret);
/* Durable on return. One that exists is no error. */
int disk_make_folder(struct disk *disk, const char *path);
/* In no particular order, without "." and "..". */
int disk_list(struct disk *disk, const char *folder, disk_visitor visit, void *context);
/* An open file stays usable after either. */
int disk_rename(struct disk *disk, const char *from, const char *to);
int disk_remove(struct disk *disk, const char *path);
/* Of one that is empty. */
int disk_remove_folder(struct disk *disk, const char *path);
/* Makes the names in a folder durable; "." is the disk's own. */
int disk_sync_folder(struct disk *disk, const char *folder);
int disk_space(struct disk *disk, struct disk_space *ret);
/* Makes the store if it is missing. -EUCLEAN if it is damaged. */
int disk_open_store(struct disk *disk, const char *path, enum kv_durability durability, struct kv_store **ret);
/* Of one that is closed. A missing one is no error. */
int disk_remove_store(struct disk *disk, const char *path);
/* Accepts NULL. */
void disk_close(struct disk *disk);
DEFINE_CLEANUP(struct disk *, disk_close)

/* A small file, whole. -EFBIG beyond limit. */
int disk_load(struct disk *disk, const char *path, size_t limit, struct payload **ret);
/* Replaces a small file, atomically and durably. */
int disk_save(struct disk *disk, const char *path, struct bytes content);

/* All of it, or -ENODATA if the file ends first. */
int file_read(struct file *file, uint64_t offset, void *ret, size_t size);
/* The same for the start of one block, and past the kernel's cache: it shows whether the medium answers. */
int file_read_medium(struct file *file, uint64_t offset, void *ret, size_t size);
/* All of it; after an error, any part may have been written. */
int file_write(struct file *file, uint64_t offset, const struct bytes parts[], size_t count);
int file_size(struct file *file, uint64_t *ret);
int file_truncate(struct file *file, uint64_t size);
/* Makes content and size durable, but not the name. */
int file_sync(struct file *file);
/* Accepts NULL. */
void file_close(struct file *file);
DEFINE_CLEANUP(struct file *, file_close)
