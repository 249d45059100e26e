/* What is on a virtual disk, under which names, and which of those are durable. */
#include "tests/sim/medium.h"

static char *path_copy(const char *path) {
        return path ? string_format("%s", path) : NULL;
}

static void path_set(char **field, const char *path) {
        char *copy = path_copy(path);

        free(*field);
        *field = copy;
}

static bool path_equal(const char *a, const char *b) {
        return a && b && strcmp(a, b) == 0;
}

const char *name_in_folder(const char *path, const char *folder) {
        if (!path)
                return NULL;

        const char *slash = strrchr(path, '/');

        if (!slash)
                return strcmp(folder, ".") == 0 ? path : NULL;
        return bytes_equal(bytes_of(path, slash - path), bytes_of_string(folder)) ? slash + 1 : NULL;
}

void image_resize(struct image *image, size_t size) {
        if (size > image->capacity) {
                image->capacity = size + size / 2;
                image->data = memory_resize(image->data, image->capacity, 1);
        }
        if (size > image->size)
                memset(image->data + image->size, 0, size - image->size);
        image->size = size;
}

static struct image image_copy(const struct image *image) {
        if (image->size == 0)
                return (struct image){ 0 };
        return (struct image){ memory_duplicate(image->data, image->size), image->size, image->size };
}

uint64_t medium_available(const struct virtual_disk *disk) {
        return disk->capacity - MIN(virtual_disk_counters(disk).used, disk->capacity);
}

struct item *medium_find(const struct virtual_disk *disk, const char *path) {
        struct item *item;

        TAILQ_FOREACH (item, &disk->items, link)
                if (path_equal(item->path, path))
                        return item;
        return NULL;
}

struct item *item_new(struct virtual_disk *disk, enum item_kind kind) {
        struct item *item = NEW(struct item);

        item->kind = kind;
        item->holders = 1;
        TAILQ_INSERT_TAIL(&disk->items, item, link);
        return item;
}

static void item_free(struct virtual_disk *disk, struct item *item) {
        TAILQ_REMOVE(&disk->items, item, link);
        snapshot_unref(item->pairs);
        free(item->content.data);
        free(item->durable_content.data);
        free(item->path);
        free(item->durable_path);
        free(item);
}

static void item_collect(struct virtual_disk *disk, struct item *item) {
        if (item->holders == 0 && item->renamings == 0 && !item->path && !item->durable_path)
                item_free(disk, item);
}

void item_release(struct virtual_disk *disk, struct item *item) {
        item->holders--;
        item_collect(disk, item);
}

void item_rename(struct virtual_disk *disk, struct item *item, const char *path) {
        struct item *replaced = medium_find(disk, path);

        /* No renaming of its own: to lose its name is one atomic step with the other's taking it. */
        if (replaced && replaced != item) {
                path_set(&replaced->path, NULL);
                item_collect(disk, replaced);
        }
        item->renamings++;
        ARRAY_APPEND(&disk->renamings, (struct renaming){ item, item->path, path_copy(path) });
        item->path = path_copy(path);
}

static void renaming_make_durable(struct virtual_disk *disk, const struct renaming *renaming) {
        struct item *other, *next;

        TAILQ_FOREACH_SAFE (other, &disk->items, link, next)
                if (other != renaming->item && path_equal(other->durable_path, renaming->to)) {
                        path_set(&other->durable_path, NULL);
                        item_collect(disk, other);
                }
        path_set(&renaming->item->durable_path, renaming->to);
}

static void renaming_end(struct virtual_disk *disk, struct renaming *renaming) {
        free(renaming->from);
        free(renaming->to);
        renaming->item->renamings--;
        item_collect(disk, renaming->item);
}

static bool renamings_are_related(const struct renaming *a, const struct renaming *b) {
        return a->item == b->item || path_equal(a->to, b->to) || path_equal(a->from, b->to);
}

/* Those that are chosen, and with them the earlier ones of the same items and names, which they build on. */
static void sync_renamings(struct virtual_disk *disk, bool chosen[]) {
        struct renaming *all = disk->renamings.items;
        size_t kept = 0;

        for (size_t i = disk->renamings.count; i-- > 0;)
                for (size_t earlier = 0; chosen[i] && earlier < i; earlier++)
                        chosen[earlier] |= renamings_are_related(&all[earlier], &all[i]);

        for (size_t i = 0; i < disk->renamings.count; i++)
                if (chosen[i]) {
                        renaming_make_durable(disk, &all[i]);
                        renaming_end(disk, &all[i]);
                } else
                        all[kept++] = all[i];
        disk->renamings.count = kept;
}

void item_sync_name(struct virtual_disk *disk, struct item *item) {
        CLEANUP(free) bool *chosen = memory_zeroed(disk->renamings.count + 1, sizeof(bool));

        for (size_t i = 0; i < disk->renamings.count; i++)
                chosen[i] = disk->renamings.items[i].item == item;
        sync_renamings(disk, chosen);
}

void medium_sync_names(struct virtual_disk *disk, const char *folder) {
        CLEANUP(free) bool *chosen = memory_zeroed(disk->renamings.count + 1, sizeof(bool));

        for (size_t i = 0; i < disk->renamings.count; i++)
                chosen[i] = name_in_folder(disk->renamings.items[i].from, folder) ||
                            name_in_folder(disk->renamings.items[i].to, folder);
        sync_renamings(disk, chosen);
}

void medium_cut_names(struct virtual_disk *disk) {
        struct item *item, *next;

        ARRAY_FOREACH (renaming, &disk->renamings) {
                if (chance_one_in(&disk->chance, 2))
                        renaming_make_durable(disk, renaming);
                renaming_end(disk, renaming);
        }
        disk->renamings.count = 0;

        TAILQ_FOREACH_SAFE (item, &disk->items, link, next) {
                path_set(&item->path, item->durable_path);
                item_collect(disk, item);
        }
}

static struct item *item_copy(const struct item *item, struct virtual_disk *disk) {
        struct item *copy = item_new(disk, item->kind);

        copy->path = path_copy(item->path);
        copy->durable_path = path_copy(item->durable_path);
        copy->content = image_copy(&item->content);
        copy->durable_content = image_copy(&item->durable_content);
        copy->dirty_from = item->dirty_from;
        copy->dirty_to = item->dirty_to;
        copy->pairs = snapshot_ref(item->pairs);
        copy->damaged = item->damaged;
        return copy;
}

void medium_copy_items(const struct virtual_disk *disk, struct virtual_disk *copy) {
        struct item *item;

        for (size_t i = 0; i < disk->renamings.count; i++) {
                const struct renaming *renaming = &disk->renamings.items[i];

                ARRAY_APPEND(&copy->renamings,
                             (struct renaming){ NULL, path_copy(renaming->from), path_copy(renaming->to) });
        }

        TAILQ_FOREACH (item, &disk->items, link) {
                struct item *twin = item_copy(item, copy);

                for (size_t i = 0; i < copy->renamings.count; i++)
                        if (disk->renamings.items[i].item == item) {
                                copy->renamings.items[i].item = twin;
                                twin->renamings++;
                        }
                item_release(copy, twin);
        }
}

void medium_free_items(struct virtual_disk *disk) {
        ARRAY_FOREACH (renaming, &disk->renamings)
                renaming_end(disk, renaming);
        free(disk->renamings.items);
        while (!TAILQ_EMPTY(&disk->items))
                item_free(disk, TAILQ_FIRST(&disk->items));
}
