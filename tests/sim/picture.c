#include "tests/sim/picture.h"

#include <errno.h>
#include <inttypes.h>

#include "daemon/device_order.h"
#include "tests/support/test.h"

#define TAKES_MAX 4
#define DEPTH_MAX 64
#define FILE_SIZE_READ_MAX (64 * MIB)

struct camera {
        struct kernel *kernel;
        struct ledger *ledger;
        struct picture picture;
};

void picture_release(struct picture *picture) {
        ARRAY_FOREACH (entry, &picture->entries)
                free(entry->path);
        free(picture->entries.items);
        *picture = (struct picture){ 0 };
}

static void add(struct picture *picture, const char *path, struct picture_entry entry) {
        entry.path = memory_duplicate(path, strlen(path) + 1);
        ARRAY_APPEND(&picture->entries, entry);
}

struct picture picture_copy(const struct picture *picture) {
        struct picture copy = { 0 };

        ARRAY_FOREACH (entry, &picture->entries)
                add(&copy, entry->path, *entry);
        return copy;
}

struct picture_entry *picture_find(const struct picture *picture, const char *path) {
        ARRAY_FOREACH (entry, &picture->entries)
                if (strcmp(entry->path, path) == 0)
                        return entry;
        return NULL;
}

static int compare_paths(const void *a, const void *b) {
        return strcmp(((const struct picture_entry *) a)->path, ((const struct picture_entry *) b)->path);
}

static void sort(struct picture *picture) {
        if (picture->entries.count > 0)
                qsort(picture->entries.items, picture->entries.count, sizeof(struct picture_entry), compare_paths);
}

int read_content(struct ledger *ledger, struct handle *file, const char *path, struct content **ret) {
        CLEANUP(payload_unref) struct payload *bytes = NULL;

        int r = handle_read(file, 0, FILE_SIZE_READ_MAX, &bytes);
        if (r < 0)
                return r;

        *ret = ledger_recognise(ledger, payload_bytes(bytes), path);
        return 0;
}

static int read_mark(struct handle *handle, unsigned *ret) {
        struct request get = { REQUEST_GET_XATTR, .name = bytes_of_string(MARK_XATTR) };
        CLEANUP(payload_unref) struct payload *value = NULL;

        int r = S_ISLNK(handle_type(handle)) ? handle_read_link(handle, &value) : handle_request(handle, &get, &value);
        if (r < 0)
                return r == -ENODATA ? 0 : r;

        CLEANUP(free) char *text = string_format("%.*s", (int) payload_bytes(value).size, payload_data(value));

        *ret = strtoul(text, NULL, 10);
        return 0;
}

static int describe(struct camera *camera, struct handle *handle, const char *path) {
        struct picture_entry entry = { 0 };
        struct content *content = NULL;

        int r = read_mark(handle, &entry.mark);
        if (r == 0 && S_ISREG(handle_type(handle)))
                r = read_content(camera->ledger, handle, path, &content);
        if (r == 0)
                r = handle_stat(handle, &entry.attributes);
        if (r < 0)
                return r;

        entry.object = entry.attributes.st_ino;
        entry.mode = entry.attributes.st_mode;
        entry.links = S_ISDIR(entry.mode) ? 0 : entry.attributes.st_nlink;
        entry.content = content;
        add(&camera->picture, path, entry);
        return 0;
}

static int visit(struct camera *camera, const char *path, unsigned depth) {
        CLEANUP(handle_close) struct handle *handle = NULL;
        SCOPED(listing_release) struct listing listing = { 0 };

        if (depth > DEPTH_MAX)
                return -ELOOP;

        int r = kernel_open(camera->kernel, path, &handle);
        if (r == 0)
                r = describe(camera, handle, path);
        if (r == 0 && S_ISDIR(handle_type(handle)))
                r = handle_list(handle, &listing);

        ARRAY_FOREACH (entry, &listing.entries)
                if (r == 0 && strcmp(entry->name, ".") != 0 && strcmp(entry->name, "..") != 0) {
                        CLEANUP(free) char *below = string_format("%s%s%s", path, *path ? "/" : "", entry->name);

                        r = visit(camera, below, depth + 1);
                }
        return r;
}

struct instant {
        uint64_t commit, notices, pending_ops;
        bool knows_sticks;
};

static struct instant instant_of(struct sim *sim, enum machine client) {
        size_t devices;

        free(wolverine_list_devices(sim_wolverine(sim, client), &devices));
        return (struct instant){ wolverine_cursor(sim_wolverine(sim, client)).commit,
                                 kernel_notices(sim_kernel(sim, client)), sim_status(sim, client).pending_ops,
                                 devices > 2 };
}

/* The tree also moves at one cursor: when the server says what became of a change, or a stick comes or is caught up. */
static bool has_moved(struct instant before, struct instant after) {
        return after.commit != before.commit ||
               (after.notices != before.notices && (after.pending_ops != before.pending_ops || after.knows_sticks));
}

int picture_take(struct sim *sim, enum machine client, struct ledger *ledger, const char *path, struct picture *ret) {
        struct camera camera = { sim_kernel(sim, client), ledger };

        for (unsigned take = 0; take < TAKES_MAX; take++) {
                struct instant before = instant_of(sim, client);

                int r = visit(&camera, path, 0);
                bool held_still = !has_moved(before, instant_of(sim, client));

                if (r == 0 && held_still) {
                        sort(&camera.picture);
                        *ret = camera.picture;
                        return 0;
                }
                picture_release(&camera.picture);
                if (held_still)
                        return r;
        }
        return -EAGAIN;
}

static bool is_free(const struct picture *picture, const char *path) {
        CLEANUP(free) char *above = string_format("%.*s", (int) (strrchr(path, '/') - path), path);
        const struct picture_entry *folder = picture_find(picture, above);

        return folder && S_ISDIR(folder->mode) && !picture_find(picture, path);
}

static bool has_children(const struct picture *picture, const char *path) {
        ARRAY_FOREACH (entry, &picture->entries)
                if (path_is_below(entry->path, path))
                        return true;
        return false;
}

static void drop(struct picture *picture, struct picture_entry *entry) {
        free(entry->path);
        *entry = picture->entries.items[--picture->entries.count];
}

static bool move_if_within(struct picture_entry *entry, const char *from, const char *to) {
        if (strcmp(entry->path, from) != 0 && !path_is_below(entry->path, from))
                return false;

        CLEANUP(free) char *old = entry->path;

        entry->path = string_format("%s%s", to, old + strlen(from));
        return true;
}

static bool apply_rename(struct picture *picture, const struct deed *deed, const struct picture_entry *source) {
        struct picture_entry *target = picture_find(picture, deed->to);
        bool exchange = deed->rename_mode == RENAME_MODE_EXCHANGE;

        if (path_is_below(deed->to, deed->path) || path_is_below(deed->path, deed->to))
                return false;
        if (!target && (exchange || !is_free(picture, deed->to)))
                return false;
        if (target && (deed->rename_mode == RENAME_MODE_KEEP || target->object == source->object))
                return false;
        if (target && !exchange) {
                if (S_ISDIR(target->mode) != S_ISDIR(source->mode) || has_children(picture, deed->to))
                        return false;
                drop(picture, target);
        }

        ARRAY_FOREACH (entry, &picture->entries)
                if (!move_if_within(entry, deed->path, deed->to) && exchange)
                        move_if_within(entry, deed->to, deed->path);
        return true;
}

static bool apply_to_names(struct picture *picture, const struct deed *deed, struct picture_entry *entry) {
        if (deed->kind == DEED_RENAME)
                return apply_rename(picture, deed, entry);
        if (S_ISDIR(entry->mode) != (deed->kind == DEED_REMOVE_FOLDER) || has_children(picture, deed->path))
                return false;

        if (deed->kind != DEED_LINK)
                drop(picture, entry);
        else if (is_free(picture, deed->to))
                add(picture, deed->to, *entry);
        else
                return false;
        return true;
}

static bool apply_to_object(struct picture *picture, const struct deed *deed, struct ledger *ledger, uint64_t object) {
        bool found = false;

        ARRAY_FOREACH (entry, &picture->entries) {
                if (entry->object != object)
                        continue;
                if (S_ISLNK(entry->mode) || (deed->kind >= DEED_WRITE && !S_ISREG(entry->mode)) ||
                    (deed->kind == DEED_MARK && deed->mark == 0 && entry->mark == 0))
                        return false;

                found = true;
                if (deed->kind == DEED_CHMOD)
                        entry->mode = (entry->mode & S_IFMT) | deed->mode;
                else if (deed->kind == DEED_MARK)
                        entry->mark = deed->mark;
                else {
                        struct content *outcome = deed_outcome(deed, ledger, entry->content);

                        outcome->existed = true;
                        entry->content = outcome;
                }
        }
        return found;
}

static void count_links(struct picture *picture) {
        ARRAY_FOREACH (entry, &picture->entries) {
                entry->links = 0;
                ARRAY_FOREACH (other, &picture->entries)
                        entry->links += !S_ISDIR(entry->mode) && other->object == entry->object;
        }
}

bool picture_apply(struct picture *picture, const struct deed *deed, struct ledger *ledger, uint64_t object) {
        struct picture_entry *entry = picture_find(picture, deed->path);

        if (deed->descriptor)
                return apply_to_object(picture, deed, ledger, deed->descriptor->object);
        if (deed->kind >= DEED_CHMOD)
                return entry && apply_to_object(picture, deed, ledger, entry->object);

        if (deed->kind == DEED_CREATE) {
                if (!is_free(picture, deed->path))
                        return false;
                add(picture, deed->path,
                    (struct picture_entry){ .object = object,
                                            .mode = deed->mode,
                                            .mark = S_ISLNK(deed->mode) ? deed->mark : 0,
                                            .content = S_ISREG(deed->mode) ? ledger->empty : NULL });
        } else if (!entry || !apply_to_names(picture, deed, entry))
                return false;

        count_links(picture);
        sort(picture);
        return true;
}

static bool times_are_equal(struct timespec a, struct timespec b) {
        return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

static bool entries_are_alike(const struct picture_entry *a, const struct picture_entry *b, enum likeness likeness) {
        if (strcmp(a->path, b->path) != 0 || a->mode != b->mode || a->links != b->links || a->mark != b->mark ||
            a->content != b->content)
                return false;
        return likeness == ALIKE_AS_MODELLED ||
               (a->object == b->object && a->attributes.st_nlink == b->attributes.st_nlink &&
                a->attributes.st_blocks == b->attributes.st_blocks &&
                times_are_equal(a->attributes.st_mtim, b->attributes.st_mtim) &&
                times_are_equal(a->attributes.st_ctim, b->attributes.st_ctim));
}

bool pictures_are_alike(const struct picture *a, const struct picture *b, enum likeness likeness) {
        if (a->entries.count != b->entries.count)
                return false;
        for (size_t i = 0; i < a->entries.count; i++)
                if (!entries_are_alike(&a->entries.items[i], &b->entries.items[i], likeness))
                        return false;
        return true;
}

void picture_print_difference(const struct picture *picture, const struct picture *other, enum likeness likeness,
                              char sign) {
        ARRAY_FOREACH (entry, &picture->entries) {
                const struct picture_entry *twin = picture_find(other, entry->path);
                const struct stat *all = &entry->attributes;
                CLEANUP(free) char *content = entry->content ? content_text(entry->content) : NULL;

                if (twin && entries_are_alike(entry, twin, likeness))
                        continue;
                print_error("%c %s: mode %o, %u links, mark %u %s", sign, entry->path, entry->mode, entry->links,
                            entry->mark, content ? content : "");
                if (likeness == ALIKE_IN_ALL)
                        print_error(" inode %" PRIx64 ", nlink %u, %u blocks, mtime %" PRId64 ".%09ld, ctime %" PRId64
                                    ".%09ld",
                                    entry->object, (unsigned) all->st_nlink, (unsigned) all->st_blocks,
                                    (int64_t) all->st_mtim.tv_sec, all->st_mtim.tv_nsec, (int64_t) all->st_ctim.tv_sec,
                                    all->st_ctim.tv_nsec);
                print_error("\n");
        }
}
