#include "devices/mount_table.h"

#include <errno.h>
#include <libmount.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

/* statmount(2) and listmount(2), which the C library may not know. Calls this new have the same order everywhere. */
#define CALL_STATMOUNT (SYS_openat2 + 20)
#define CALL_LISTMOUNT (SYS_openat2 + 21)
#define ALL_MOUNTS UINT64_MAX
#define MOUNT_BASICS 2
#define SERIALS_AT_ONCE 256

struct mount_request {
        uint32_t size, spare;
        uint64_t serial, parameter;
};

struct mount_answer {
        uint64_t before[7];
        uint32_t id, parent_id;
        uint64_t after[56];
};

DEFINE_CLEANUP(struct libmnt_table *, mnt_unref_table)
DEFINE_CLEANUP(struct libmnt_iter *, mnt_free_iter)

static struct mount_entry *find_id(const struct mount_table *table, int id) {
        ARRAY_FOREACH (mount, &table->entries)
                if (mount->id == id)
                        return mount;
        return NULL;
}

static void learn_serial(struct mount_table *table, uint64_t serial) {
        struct mount_request request = { sizeof(request), .serial = serial, .parameter = MOUNT_BASICS };
        struct mount_answer answer = {};

        if (syscall(CALL_STATMOUNT, &request, &answer, sizeof(answer), 0) < 0)
                return;

        struct mount_entry *mount = find_id(table, (int) answer.id);
        if (mount)
                mount->serial = serial;
}

/* Without them, a medium that was unmounted and mounted again between two readings looks as if it had stayed. */
static void learn_serials(struct mount_table *table) {
        struct mount_request request = { sizeof(request), .serial = ALL_MOUNTS };
        uint64_t serials[SERIALS_AT_ONCE] = {};

        for (long count; (count = syscall(CALL_LISTMOUNT, &request, serials, ELEMENTS(serials), 0)) > 0;) {
                for (long i = 0; i < count; i++)
                        learn_serial(table, serials[i]);
                request.parameter = serials[count - 1];
        }
}

int mount_table_read(struct mount_table *ret) {
        CLEANUP(mnt_unref_table) struct libmnt_table *parsed = mnt_new_table();
        CLEANUP(mnt_free_iter) struct libmnt_iter *position = mnt_new_iter(MNT_ITER_FORWARD);
        struct mount_table table = {};

        int r = parsed && position ? mnt_table_parse_file(parsed, "/proc/self/mountinfo") : -ENOMEM;
        if (r < 0)
                return r;

        for (struct libmnt_fs *line; mnt_table_next_fs(parsed, position, &line) == 0;)
                ARRAY_APPEND(&table.entries, (struct mount_entry){
                                                     .id = mnt_fs_get_id(line),
                                                     .parent_id = mnt_fs_get_parent_id(line),
                                                     .device = mnt_fs_get_devno(line),
                                                     .source = string_format("%s", mnt_fs_get_source(line) ?: ""),
                                                     .point = string_format("%s", mnt_fs_get_target(line) ?: ""),
                                                     .type = string_format("%s", mnt_fs_get_fstype(line) ?: ""),
                                             });
        learn_serials(&table);
        *ret = table;
        return 0;
}

void mount_table_release(struct mount_table *table) {
        ARRAY_FOREACH (mount, &table->entries) {
                free(mount->source);
                free(mount->point);
                free(mount->type);
        }
        free(table->entries.items);
        *table = (struct mount_table){};
}

bool mount_is_same(const struct mount_entry *a, const struct mount_entry *b) {
        if (!a || !b)
                return a == b;
        return a->id == b->id && a->serial == b->serial && a->device == b->device && strcmp(a->point, b->point) == 0;
}

bool mount_table_has(const struct mount_table *table, const struct mount_entry *mount) {
        return mount_is_same(find_id(table, mount->id), mount);
}

bool mount_spans(const struct mount_entry *mount, const char *path) {
        size_t length = strcmp(mount->point, "/") == 0 ? 0 : strlen(mount->point);

        return strncmp(mount->point, path, length) == 0 && (path[length] == '/' || path[length] == '\0');
}

static bool is_child(const struct mount_table *table, const struct mount_entry *mount,
                     const struct mount_entry *parent) {
        if (parent)
                return mount != parent && mount->parent_id == parent->id;
        return mount->parent_id == mount->id || !find_id(table, mount->parent_id);
}

/* Of two mounts on one parent, the one nearer to the root hides the other. */
static const struct mount_entry *next_on_path(const struct mount_table *table, const struct mount_entry *parent,
                                              const char *path) {
        const struct mount_entry *next = NULL;

        ARRAY_FOREACH (mount, &table->entries)
                if (mount_spans(mount, path) && is_child(table, mount, parent) &&
                    (!next || strlen(mount->point) <= strlen(next->point)))
                        next = mount;
        return next;
}

const struct mount_entry *mount_table_holder(const struct mount_table *table, const char *path) {
        const struct mount_entry *holder = NULL, *next;

        /* A table that changed while it was read may hold a cycle. */
        for (size_t depth = 0; depth < table->entries.count && (next = next_on_path(table, holder, path)); depth++)
                holder = next;
        return holder;
}

bool mount_is_local_disk(const struct mount_entry *mount) {
        static const char *const types[] = { "bcachefs", "btrfs", "exfat",   "ext2", "ext3",  "ext4",        "f2fs",
                                             "hfsplus",  "jfs",   "msdos",   "ntfs", "ntfs3", "nilfs2",      "reiserfs",
                                             "udf",      "vfat",  "fuseblk", "xfs",  "zfs",   "fuse.fusefat" };

        for (size_t i = 0; i < ELEMENTS(types); i++)
                if (strcmp(mount->type, types[i]) == 0)
                        return true;
        return strncmp(mount->type, "fuseblk.", strlen("fuseblk.")) == 0;
}
