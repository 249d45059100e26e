#include "tests/sim/comparison.h"

#include <errno.h>
#include <inttypes.h>

#include "tests/sim/story.h"

#define WINDOW_SIZE (512 * KIB)

#define DIFFERS(twin, format, ...) FAIL("%s, \"%s\": " format, sim_name((twin)->client), (twin)->path, __VA_ARGS__)

void compare_results(int got, int expected) {
        if (got != expected)
                FAIL("the result is \"%s\", and should be \"%s\"", strerror(-got), strerror(-expected));
}

static void compare_number(const struct twin *twin, const char *what, uint64_t got, uint64_t expected) {
        if (got != expected)
                DIFFERS(twin, "%s is %" PRIu64 " (0%" PRIo64 "), and should be %" PRIu64 " (0%" PRIo64 ")", what, got,
                        got, expected, expected);
}

static bool is_before(struct timestamp a, struct timestamp b) {
        return a.seconds < b.seconds || (a.seconds == b.seconds && a.nanoseconds < b.nanoseconds);
}

static struct timestamp timestamp_of(struct timespec time) {
        return (struct timestamp){ time.tv_sec, time.tv_nsec };
}

static void compare_time(const struct twin *twin, const char *what, struct timespec got, struct period expected) {
        if (is_before(timestamp_of(got), expected.earliest) || is_before(expected.latest, timestamp_of(got)))
                DIFFERS(twin, "%s is %" PRId64 ".%09ld, and should be from %" PRId64 ".%09u to %" PRId64 ".%09u", what,
                        (int64_t) got.tv_sec, got.tv_nsec, expected.earliest.seconds, expected.earliest.nanoseconds,
                        expected.latest.seconds, expected.latest.nanoseconds);
}

static void compare_inode_number(const struct twin *twin, struct model_object *object, uint64_t got) {
        if (object->inode == 0)
                object->inode = got;
        compare_number(twin, "an inode number", got, object->inode);
}

static uint32_t shown_id(const struct twin *twin, uint32_t id) {
        return id == ID_OF_OWNER ? sim_user(twin->client) : id;
}

void compare_attributes(const struct twin *twin) {
        struct model_object *object = twin->object;
        struct stat got;

        assert_ok(handle_stat(twin->handle, &got));
        compare_inode_number(twin, object, got.st_ino);
        compare_number(twin, "the mode", got.st_mode, object->mode);
        compare_number(twin, "the owner", got.st_uid, shown_id(twin, object->uid));
        compare_number(twin, "the group", got.st_gid, shown_id(twin, object->gid));
        compare_number(twin, "the link count", got.st_nlink, object->links);
        compare_number(twin, "the device", got.st_rdev, object->device);
        if (!S_ISDIR(object->mode))
                compare_number(twin, "the size", got.st_size, object->size);
        if (object->mtime_known)
                compare_time(twin, "mtime", got.st_mtim, object->mtime);
        if (object->atime_known)
                compare_time(twin, "atime", got.st_atim, object->atime);
}

static void compare_bytes(const struct twin *twin, uint64_t offset, size_t size, struct bytes got) {
        uint64_t end = MAX(offset, MIN(offset + size, twin->object->size));
        CLEANUP(payload_unref) struct payload *expected = payload_new(end - offset);
        size_t at = 0;

        compare_number(twin, "the length of a read", got.size, end - offset);
        sparse_read(&twin->object->content, offset, payload_data(expected), got.size);
        if (bytes_equal(got, payload_bytes(expected)))
                return;

        while (got.data[at] == payload_data(expected)[at])
                at++;
        DIFFERS(twin, "byte %" PRIu64 " is %u, and should be %u", offset + at, got.data[at],
                payload_data(expected)[at]);
}

void compare_range(const struct twin *file, uint64_t offset, size_t size) {
        CLEANUP(payload_unref) struct payload *got = NULL;

        assert_ok(handle_read(file->handle, offset, size, &got));
        compare_bytes(file, offset, size, payload_bytes(got));
}

/* Zeros may count as data, so only this is certain: no data is skipped, and a hole holds none. UINT64_MAX for none. */
static uint64_t checked_seek(const struct twin *file, enum request_kind kind, uint64_t offset) {
        struct request seek = { kind, .range.offset = offset };
        uint64_t size = file->object->size, nonzero = sparse_next_nonzero(&file->object->content, offset);

        int r = handle_request(file->handle, &seek, NULL);
        if (offset >= size || (r < 0 && kind == REQUEST_SEEK_DATA && nonzero == UINT64_MAX)) {
                compare_results(r, -ENXIO);
                return UINT64_MAX;
        }
        compare_results(r, 0);

        uint64_t found = seek.reply.offset;
        bool right = kind == REQUEST_SEEK_DATA
                             ? found < size && found <= nonzero
                             : found <= size && sparse_next_nonzero(&file->object->content, found) != found;

        if (found < offset || !right)
                DIFFERS(file, "a seek for %s from %" PRIu64 " ends at %" PRIu64,
                        kind == REQUEST_SEEK_DATA ? "data" : "a hole", offset, found);
        return found;
}

void compare_seek(const struct twin *file, enum request_kind kind, uint64_t offset) {
        checked_seek(file, kind, offset);
}

static void compare_content(const struct twin *file) {
        for (uint64_t at = 0; (at = checked_seek(file, REQUEST_SEEK_DATA, at)) != UINT64_MAX; at += WINDOW_SIZE)
                compare_range(file, at, WINDOW_SIZE);
}

static void compare_link_text(const struct twin *link) {
        CLEANUP(payload_unref) struct payload *got = NULL;

        assert_ok(handle_read_link(link->handle, &got));
        compare_bytes(link, 0, TARGET_SIZE_MAX, payload_bytes(got));
}

void compare_xattr(const struct twin *twin, const char *name) {
        struct request get = { REQUEST_GET_XATTR, .name = bytes_of_string(name) };
        const struct model_xattr *expected = model_xattr(twin->object, get.name);
        CLEANUP(payload_unref) struct payload *got = NULL;

        compare_results(handle_request(twin->handle, &get, &got), expected ? 0 : -ENODATA);
        if (expected && !bytes_equal(payload_bytes(got), payload_bytes(expected->value)))
                DIFFERS(twin, "%s has another value", name);
}

void compare_xattrs(const struct twin *twin) {
        CLEANUP(payload_unref) struct payload *got = NULL;
        size_t size = 0;

        assert_ok(handle_request(twin->handle, &(struct request){ REQUEST_LIST_XATTRS }, &got));
        ARRAY_FOREACH (xattr, &twin->object->xattrs) {
                if (!memmem(payload_data(got), payload_bytes(got).size, xattr->name, strlen(xattr->name) + 1))
                        DIFFERS(twin, "%s is not listed", xattr->name);
                size += strlen(xattr->name) + 1;
                compare_xattr(twin, xattr->name);
        }
        compare_number(twin, "the length of the list of xattrs", payload_bytes(got).size, size);
}

static void compare_entry(const struct twin *folder, struct listing *listing, const char *name,
                          struct model_object *object) {
        ARRAY_FOREACH (entry, &listing->entries)
                if (strcmp(entry->name, name) == 0) {
                        compare_number(folder, "an entry's type", entry->type, object->mode & S_IFMT);
                        /* Linux keeps the listing of a folder that it moves, and with it the old number of "..". */
                        if (strcmp(name, "..") != 0)
                                compare_inode_number(folder, object, entry->inode);
                        return;
                }
        DIFFERS(folder, "\"%s\" is not listed", name);
}

void compare_listing(const struct twin *folder) {
        SCOPED(listing_release) struct listing listing = { 0 };

        assert_ok(handle_list(folder->handle, &listing));
        compare_entry(folder, &listing, ".", folder->object);
        compare_entry(folder, &listing, "..", folder->object->parent);
        ARRAY_FOREACH (entry, &folder->object->entries)
                compare_entry(folder, &listing, entry->name, entry->object);
        compare_number(folder, "the length of the listing", listing.entries.count, folder->object->entries.count + 2);
}

void compare_object(const struct twin *twin) {
        compare_attributes(twin);
        compare_xattrs(twin);
        if (S_ISREG(twin->object->mode))
                compare_content(twin);
        else if (S_ISLNK(twin->object->mode))
                compare_link_text(twin);
        else if (S_ISDIR(twin->object->mode))
                compare_listing(twin);
}

static struct period instant(struct timespec time) {
        return (struct period){ timestamp_of(time), timestamp_of(time) };
}

static void compare_with_first(const struct twin *twin, const struct stat *got, const struct stat *first) {
        compare_time(twin, "ctime", got->st_ctim, instant(first->st_ctim));
        compare_time(twin, "mtime", got->st_mtim, instant(first->st_mtim));
        compare_time(twin, "atime", got->st_atim, instant(first->st_atim));
        compare_number(twin, "the count of blocks", got->st_blocks, first->st_blocks);
}

static void compare_subtree(struct sim *sim, struct model_object *object, const char *path,
                            const enum machine clients[], size_t count) {
        struct stat first, got;

        for (size_t i = 0; i < count; i++) {
                CLEANUP(handle_close) struct handle *handle = sim_open(sim, clients[i], path);
                struct twin twin = { clients[i], handle, object, path };

                compare_object(&twin);
                assert_ok(handle_stat(handle, i == 0 ? &first : &got));
                if (i > 0)
                        compare_with_first(&twin, &got, &first);
        }

        ARRAY_FOREACH (entry, &object->entries) {
                CLEANUP(free) char *below = string_format("%s%s%s", path, *path ? "/" : "", entry->name);

                compare_subtree(sim, entry->object, below, clients, count);
        }
}

void compare_trees(struct sim *sim, struct model *model, const enum machine clients[], size_t count) {
        compare_subtree(sim, model->root, "", clients, count);
}
