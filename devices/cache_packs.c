#include "devices/cache_packs.h"

#include <errno.h>
#include <inttypes.h>
#include <libgen.h>

#define NUMBER_DIGITS 16

static const char *const suffixes[] = { [PACK_FILLED] = ".pack",
                                        [PACK_ADOPTED] = ".segment",
                                        [PACK_KEPT] = ".kept",
                                        [PACK_LOG] = ".log",
                                        [PACK_DRAFT] = ".draft" };

void pack_names_release(struct pack_names *names) {
        free(names->items);
        *names = (struct pack_names){};
}

int pack_name_compare(struct pack_name a, struct pack_name b) {
        if (a.number != b.number)
                return a.number < b.number ? -1 : 1;
        return (int) a.kind - (int) b.kind;
}

static char *pack_path(const struct cache_packs *packs, struct pack_name name) {
        return string_format("%s/%0*" PRIx64 "%s", packs->folder, NUMBER_DIGITS, name.number, suffixes[name.kind]);
}

static int collect_name(void *context, const char *text) {
        struct pack_names *names = context;

        if (strspn(text, "0123456789abcdef") != NUMBER_DIGITS)
                return 0;
        uint64_t number = strtoull(text, NULL, 16);
        /* The upper half is left out, so that counting on from the highest cannot wrap. */
        for (unsigned kind = 0; number <= INT64_MAX && kind < ELEMENTS(suffixes); kind++)
                if (strcmp(text + NUMBER_DIGITS, suffixes[kind]) == 0)
                        ARRAY_APPEND(names, (struct pack_name){ number, kind });
        return 0;
}

static int compare_names(const void *a, const void *b) {
        return pack_name_compare(*(const struct pack_name *) a, *(const struct pack_name *) b);
}

int cache_packs_list(const struct cache_packs *packs, struct pack_names *ret) {
        struct pack_names names = {};

        int r = disk_list(packs->disk, packs->folder, collect_name, &names);
        if (r < 0) {
                pack_names_release(&names);
                return r;
        }
        if (names.count > 0)
                qsort(names.items, names.count, sizeof(names.items[0]), compare_names);
        *ret = names;
        return 0;
}

int cache_packs_create(const struct cache_packs *packs, struct pack_name name, uint64_t salt, struct pack **ret) {
        CLEANUP(free) char *path = pack_path(packs, name);
        return pack_create_sealed(packs->disk, path, salt, packs->cipher, ret);
}

int cache_packs_open(const struct cache_packs *packs, struct pack_name name, enum file_mode mode, struct pack **ret) {
        CLEANUP(free) char *path = pack_path(packs, name);
        return pack_open_sealed(packs->disk, path, mode, packs->cipher, ret);
}

int cache_packs_size(const struct cache_packs *packs, struct pack_name name, uint64_t *ret) {
        CLEANUP(free) char *path = pack_path(packs, name);
        CLEANUP(file_close) struct file *file = NULL;

        int r = disk_open(packs->disk, path, FILE_READ, &file);
        return r < 0 ? r : file_size(file, ret);
}

int cache_packs_rename(const struct cache_packs *packs, struct pack_name from, struct pack_name to) {
        CLEANUP(free) char *source = pack_path(packs, from), *target = pack_path(packs, to);
        return disk_rename(packs->disk, source, target);
}

/* After each segment, so that a power cut cannot leave a journal an earlier one without a later one. */
static int sync_parent(struct disk *disk, const char *path) {
        CLEANUP(free) char *copy = string_format("%s", path);
        return disk_sync_folder(disk, dirname(copy));
}

int cache_packs_adopt(const struct cache_packs *packs, const char *path, struct pack_name name) {
        CLEANUP(free) char *target = pack_path(packs, name);

        int r = disk_rename(packs->disk, path, target);
        if (r >= 0)
                r = cache_packs_sync(packs);
        return r < 0 ? r : sync_parent(packs->disk, path);
}

int cache_packs_decline(const struct cache_packs *packs, const char *path) {
        int r = disk_remove(packs->disk, path);
        return r < 0 && r != -ENOENT ? r : sync_parent(packs->disk, path);
}

int cache_packs_remove(const struct cache_packs *packs, struct pack_name name) {
        CLEANUP(free) char *path = pack_path(packs, name);
        int r = disk_remove(packs->disk, path);
        return r == -ENOENT ? 0 : r;
}

int cache_packs_remove_all(const struct cache_packs *packs) {
        SCOPED(pack_names_release) struct pack_names names = {};

        int r = cache_packs_list(packs, &names);
        for (size_t i = 0; r >= 0 && i < names.count; i++)
                r = cache_packs_remove(packs, names.items[i]);
        return r < 0 || names.count == 0 ? r : cache_packs_sync(packs);
}

int cache_packs_sync(const struct cache_packs *packs) {
        return disk_sync_folder(packs->disk, packs->folder);
}

bool pack_error_is_loss(int error) {
        return error == -ENOENT || error == -EUCLEAN || error == -EPROTONOSUPPORT || error == -EIO;
}
