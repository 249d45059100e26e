#include "tests/support/replica.h"

#include "server/records.h"
#include "tests/support/test.h"

struct item {
        struct object_id id;
        struct inode before, after;
        bool created, touched;
        char text[REPLICA_TEXT_SIZE_MAX + 1];
        size_t unchanged; /* so many bytes at its start were not written to */
};

struct name {
        struct item *folder;
        char text[NAME_SIZE_MAX + 1];
        struct item *before, *after;
};

struct replica {
        struct shelf *shelf;
        const char *name;
        uint64_t next_id;
        struct version last;
        ARRAY(struct item *) items; /* the root is the first */
        ARRAY(struct name *) names;
};

static void forget_view(struct replica *replica) {
        ARRAY_FOREACH (item, &replica->items)
                free(*item);
        ARRAY_FOREACH (name, &replica->names)
                free(*name);
        replica->items.count = replica->names.count = 0;
}

static struct name *name_in(struct replica *replica, struct item *folder, struct bytes text) {
        ARRAY_FOREACH (name, &replica->names)
                if ((*name)->folder == folder && bytes_equal(bytes_of_string((*name)->text), text))
                        return *name;

        struct name *name = NEW(struct name);
        name->folder = folder;
        memcpy(name->text, text.data, text.size);
        ARRAY_APPEND(&replica->names, name);
        return name;
}

static struct item *pull_item(struct replica *replica, struct object_id id) {
        struct rows *rows = shelf_rows(replica->shelf);
        CLEANUP(free) char *text = shelf_read(replica->shelf, id);
        struct record record;

        ARRAY_FOREACH (known, &replica->items)
                if (object_equal((*known)->id, id))
                        return *known;

        struct item *item = NEW(struct item);
        item->id = id;
        assert_true(records_get_inode(rows, id, &item->before));
        item->after = item->before;
        item->unchanged = strnlen(text, REPLICA_TEXT_SIZE_MAX);
        assert_int_equal(item->unchanged, item->before.size);
        memcpy(item->text, text, item->unchanged);
        ARRAY_APPEND(&replica->items, item);

        for (struct row_scan scan = records_of_kind(rows, id, RECORD_ENTRY, 0); records_next(rows, &scan, &record);) {
                struct entry entry = record_entry(record.value);
                struct name *name = name_in(replica, item, entry.name);

                name->before = name->after = pull_item(replica, entry.child);
        }
        return item;
}

void replica_pull(struct replica *replica) {
        forget_view(replica);
        pull_item(replica, OBJECT_ROOT);
}

struct replica *replica_new(struct shelf *shelf, const char *name, uint64_t first_id) {
        struct replica *replica = NEW(struct replica);

        *replica = (struct replica){ shelf, name, first_id };
        replica_pull(replica);
        return replica;
}

void replica_free(struct replica *replica) {
        forget_view(replica);
        free(replica->items.items);
        free(replica->names.items);
        free(replica);
}

static bool is_a(const struct item *item, unsigned type) {
        return item && (item->after.mode & S_IFMT) == type;
}

/* NULL if the path's folder is missing. */
static struct name *resolve(struct replica *replica, const char *path) {
        struct item *folder = replica->items.items[0];

        for (;;) {
                const char *end = strchrnul(path, '/');
                struct name *name = name_in(replica, folder, bytes_of(path, (size_t) (end - path)));

                if (*end == '\0')
                        return name;
                if (!is_a(name->after, S_IFDIR))
                        return NULL;
                folder = name->after;
                path = end + 1;
        }
}

static struct item *item_at(struct replica *replica, const char *path) {
        struct name *name = resolve(replica, path);

        return name ? name->after : NULL;
}

struct object_id replica_id(struct replica *replica, const char *path) {
        struct item *item = item_at(replica, path);

        return item ? item->id : OBJECT_NONE;
}

void replica_switch_id(struct replica *replica, const char *path, struct object_id id) {
        struct item *item = item_at(replica, path);

        if (!item)
                FAIL("there is no %s", path);
        item->id = id;
}

static void count_link(struct item *item, int change) {
        if (!item)
                return;
        item->after.links = is_a(item, S_IFDIR) ? (change > 0 ? 2 : 0) : item->after.links + change;
        item->touched = true;
}

static void set_name(struct name *name, struct item *item) {
        count_link(name->after, -1);
        count_link(item, +1);
        name->after = item;
        name->folder->after.mtime.seconds++;
        name->folder->touched = true;
}

static struct item *create(struct replica *replica, struct name *name, unsigned mode) {
        struct item *item = NEW(struct item);

        item->id.value = replica->next_id++;
        item->created = true;
        item->after = (struct inode){ .mode = mode, .data_version = VERSION_SELF, .meta_version = VERSION_SELF };
        ARRAY_APPEND(&replica->items, item);
        set_name(name, item);
        return item;
}

static bool write_at(struct item *file, size_t offset, const char *text) {
        if (!is_a(file, S_IFREG) || offset + strlen(text) > REPLICA_TEXT_SIZE_MAX)
                return false;

        memcpy(file->text + offset, text, strlen(text) + 1);
        file->unchanged = MIN(file->unchanged, offset);
        file->after.size = strlen(file->text);
        file->after.data_version = VERSION_SELF;
        file->after.mtime.seconds++;
        file->touched = true;
        return true;
}

bool replica_mkdir(struct replica *replica, const char *path) {
        struct name *name = resolve(replica, path);

        return name && !name->after && create(replica, name, S_IFDIR | 0755);
}

bool replica_save(struct replica *replica, const char *path, const char *text) {
        struct name *name = resolve(replica, path);

        return name && !is_a(name->after, S_IFDIR) && write_at(create(replica, name, S_IFREG | 0644), 0, text);
}

bool replica_write(struct replica *replica, const char *path, const char *text) {
        struct item *file = item_at(replica, path);

        return file ? write_at(file, 0, text) : replica_save(replica, path, text);
}

bool replica_append(struct replica *replica, const char *path, const char *text) {
        struct item *file = item_at(replica, path);

        return file && write_at(file, strlen(file->text), text);
}

bool replica_chmod(struct replica *replica, const char *path, unsigned permissions) {
        struct item *item = item_at(replica, path);

        if (!item)
                return false;
        item->after.mode = (item->after.mode & S_IFMT) | permissions;
        item->touched = true;
        return true;
}

bool replica_link(struct replica *replica, const char *from, const char *to) {
        struct item *file = item_at(replica, from);
        struct name *name = resolve(replica, to);

        if (!is_a(file, S_IFREG) || !name || name->after)
                return false;
        set_name(name, file);
        return true;
}

bool replica_move(struct replica *replica, const char *from, const char *to) {
        struct name *source = resolve(replica, from), *target = resolve(replica, to);
        struct item *item = source ? source->after : NULL;

        if (!item || !target || target->after == item || (target->after && !is_a(item, S_IFREG)) ||
            is_a(target->after, S_IFDIR) || (strncmp(to, from, strlen(from)) == 0 && to[strlen(from)] == '/'))
                return false;
        set_name(source, NULL);
        set_name(target, item);
        return true;
}

static void remove_name(struct replica *replica, struct name *name) {
        const struct item *item = name->after;

        set_name(name, NULL);
        ARRAY_FOREACH (below, &replica->names)
                if (item && (*below)->folder == item && (*below)->after)
                        remove_name(replica, *below);
}

bool replica_remove(struct replica *replica, const char *path) {
        struct name *name = resolve(replica, path);

        if (!name || !name->after)
                return false;
        remove_name(replica, name);
        return true;
}

static struct object_id id_of(const struct item *item) {
        return item ? item->id : OBJECT_NONE;
}

static void write_content(struct replica *replica, const struct item *file, struct writer *changes) {
        struct change change = { CHANGE_EXTENT, file->id };

        if (file->after.size > file->unchanged) {
                change.extent =
                        shelf_put_chunk(replica->shelf, file->unchanged, bytes_of_string(file->text + file->unchanged));
                write_change(changes, &change);
        }
        if (file->after.size < file->before.size) {
                change.extent = (struct extent){ file->after.size, FILE_SIZE_MAX - file->after.size, EXTENT_HOLE };
                write_change(changes, &change);
        }
}

static void write_item(struct replica *replica, struct item *item, struct writer *changes) {
        if (!item->touched || (item->created && item->after.links == 0))
                return;
        if (item->after.links == 0) {
                item->after.size = item->before.size;
                item->after.data_version = item->before.data_version;
        }

        write_change(changes,
                     &(struct change){ CHANGE_INODE, item->id, .inode = { item->created, item->before, item->after } });
        ARRAY_FOREACH (each, &replica->names) {
                const struct name *name = *each;
                struct entry_change entry = { bytes_of_string(name->text), id_of(name->before), id_of(name->after) };

                if (name->folder == item && name->before != name->after)
                        write_change(changes, &(struct change){ CHANGE_ENTRY, item->id, .entry = entry });
        }
        if (is_a(item, S_IFREG) && version_equal(item->after.data_version, VERSION_SELF))
                write_content(replica, item, changes);
}

static int compare_items(const void *left, const void *right) {
        uint64_t a = (*(struct item *const *) left)->id.value, b = (*(struct item *const *) right)->id.value;

        return (a > b) - (a < b);
}

static void settle(struct replica *replica) {
        ARRAY_FOREACH (each, &replica->items) {
                struct item *item = *each;

                if (version_equal(item->after.data_version, VERSION_SELF))
                        item->after.data_version = replica->last;
                item->after.meta_version = replica->last;
                item->before = item->after;
                item->created = item->touched = false;
                item->unchanged = strlen(item->text);
        }
        ARRAY_FOREACH (name, &replica->names)
                (*name)->before = (*name)->after;
}

const struct applied *replica_push(struct replica *replica) {
        SCOPED(writer_release) struct writer changes = { 0 };
        struct transaction transaction = { .predecessor = replica->last };

        qsort(replica->items.items, replica->items.count, sizeof(*replica->items.items), compare_items);
        ARRAY_FOREACH (item, &replica->items)
                write_item(replica, *item, &changes);

        transaction.changes = writer_bytes(&changes);
        transaction.id =
                version_after(version_after(replica->last, bytes_of_string(replica->name)), transaction.changes);
        const struct applied *applied = shelf_apply(replica->shelf, replica->name, &transaction);
        assert_int_equal(applied->verdict, VERDICT_OK);

        replica->last = transaction.id;
        settle(replica);
        return applied;
}

struct lines {
        ARRAY(char *) all;
};

static void describe_folder(struct replica *replica, const struct item *folder, const char *path, struct lines *lines) {
        ARRAY_FOREACH (each, &replica->names) {
                const struct name *name = *each;

                if (name->folder != folder || !name->after)
                        continue;

                bool is_file = is_a(name->after, S_IFREG);
                char *line = string_format("%s%s%s%s", path, name->text, is_file ? "=" : "/", name->after->text);
                for (char *time; (time = strstr(line, "-" SHELF_TIME_TEXT));) {
                        const char *rest = time + strlen("-" SHELF_TIME_TEXT);
                        memmove(time, rest, strlen(rest) + 1);
                }
                ARRAY_APPEND(&lines->all, line);
                if (!is_file)
                        describe_folder(replica, name->after, line, lines);
        }
}

static int compare_lines(const void *a, const void *b) {
        return strcmp(*(char *const *) a, *(char *const *) b);
}

char *replica_describe(struct replica *replica) {
        struct writer text = { 0 };
        struct lines lines = { 0 };

        describe_folder(replica, replica->items.items[0], "", &lines);
        if (lines.all.count > 0)
                qsort(lines.all.items, lines.all.count, sizeof(*lines.all.items), compare_lines);
        ARRAY_FOREACH (line, &lines.all) {
                if (text.size > 0)
                        write_u8(&text, ' ');
                write_raw(&text, *line, strlen(*line));
                free(*line);
        }
        write_u8(&text, '\0');
        free(lines.all.items);
        return (char *) text.data;
}

char *shelf_describe(struct shelf *shelf) {
        CLEANUP(replica_free) struct replica *replica = replica_new(shelf, "reader", 0);

        return replica_describe(replica);
}
