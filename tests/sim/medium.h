/* The inside of a virtual disk, shared by the files that make it up. */
#pragma once

#include <bsd/sys/queue.h>

#include "tests/sim/snapshot.h"
#include "tests/sim/virtual_disk.h"
#include "tests/sim/virtual_loop.h"
#include "tests/support/chance.h"

/* Bytes that read as zeros where they have grown. */
struct image {
        uint8_t *data;
        size_t size, capacity;
};

enum item_kind { ITEM_FOLDER, ITEM_FILE, ITEM_STORE };

struct item {
        enum item_kind kind;
        char *path, *durable_path; /* NULL where it has no name */
        unsigned holders, renamings;
        TAILQ_ENTRY(item) link;

        struct image content, durable_content;
        size_t dirty_from, dirty_to; /* elsewhere, the two are the same */

        size_t bad_from, bad_to; /* whole blocks that cannot be read */
        unsigned bad_reads_left; /* 0 for no end */

        struct snapshot *pairs;
        const struct kv *writer;
        bool damaged;
};

/* A change of name that has not been synced. */
struct renaming {
        struct item *item;
        char *from, *to; /* either may be NULL */
};

struct virtual_disk {
        struct chance chance;
        TAILQ_HEAD(item_list, item) items;
        ARRAY(struct renaming) renamings;
        uint64_t capacity;
        uint64_t life; /* counts crashes */
        uint64_t boot_id;
        size_t open_disks;
        struct virtual_disk_counters counters;

        struct {
                uint64_t step;
                int error; /* 0 for a power cut or a crash */
                bool keeps_power;
                bool struck;
        } fault;
        int write_error, read_error;
        unsigned retry_odds, garbage_odds;

        const char *slow_path;
        usec_t delay;
        struct job_waiters delayed;
};

/* What a process holds. It is dead once the disk has crashed. */
struct access {
        struct virtual_disk *disk;
        uint64_t life;
};

/* First in each call, for as long as the disk is slow at this path, which may be NULL. */
void access_wait(const struct access *access, const char *path);
int access_check(const struct access *access);
int access_check_read(const struct access *access);

/* A step is: begin; unless that fails, do it, in part if step_is_doomed(); end, which strikes a fault that is due. */
int step_begin(const struct access *access);
bool step_is_doomed(const struct virtual_disk *disk);
int step_end(struct virtual_disk *disk);

uint64_t medium_available(const struct virtual_disk *disk);
struct item *medium_find(const struct virtual_disk *disk, const char *path);
/* It has no name yet, and one holder. */
struct item *item_new(struct virtual_disk *disk, enum item_kind kind);
void item_release(struct virtual_disk *disk, struct item *item);
/* NULL takes its name away. An item that had the new name loses it. */
void item_rename(struct virtual_disk *disk, struct item *item, const char *path);
void item_sync_name(struct virtual_disk *disk, struct item *item);
void medium_sync_names(struct virtual_disk *disk, const char *folder);
/* Gives each unsynced change of name its fate. */
void medium_cut_names(struct virtual_disk *disk);
void medium_copy_items(const struct virtual_disk *disk, struct virtual_disk *copy);
void medium_free_items(struct virtual_disk *disk);

/* The last part of path, if it lies directly in folder; else NULL. */
const char *name_in_folder(const char *path, const char *folder);

void image_resize(struct image *image, size_t size);

struct file *virtual_file_open(struct access access, struct item *item, bool writable);
/* Gives each unsynced block its fate. */
void virtual_file_cut(struct virtual_disk *disk, struct item *item);

struct kv_store *virtual_store_open(struct access access, struct item *item, enum kv_durability durability);
