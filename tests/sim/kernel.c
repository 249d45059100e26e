#include "tests/sim/kernel.h"

#include <errno.h>

#include "tests/sim/kernel_cache.h"
#include "tests/support/test.h"

/* Every wait is bounded, and by much less than this. */
#define WAIT_MAX (10 * MINUTE)
#define RETRY_DELAY (200 * MILLISECOND)
#define READ_SIZE_MAX (256 * KIB)
#define LIST_ROOM_MAX 100

struct call {
        struct request request;
        const struct request *asked; /* the same, with bytes that stay valid */
        struct handle *handle;
        bool finished;
        int result;
        struct payload *data;
        struct listing *listing;
        size_t room;
};

/* A name in a folder, and what it means. */
struct place {
        struct handle *folder, *child;
        struct bytes name;
};

void kernel_be_patient(struct kernel *kernel) {
        kernel->patient = true;
}

void kernel_set_hasty(struct kernel *kernel, bool hasty) {
        kernel->hasty = hasty;
}

uint64_t kernel_notices(const struct kernel *kernel) {
        return kernel->notices;
}

uint64_t kernel_requests(const struct kernel *kernel) {
        return kernel->requests;
}

static struct payload *join_parts(const struct bytes parts[], size_t count) {
        size_t size = 0;

        for (size_t i = 0; i < count; i++)
                size += parts[i].size;

        struct payload *joined = payload_new(size);

        for (size_t i = 0, at = 0; i < count; at += parts[i++].size)
                if (parts[i].size > 0)
                        memcpy(payload_data(joined) + at, parts[i].data, parts[i].size);
        return joined;
}

/* The caches learn here and not after the wait, so that an invalidation which follows the reply also undoes it. */
static void on_done(struct request *request, int result) {
        struct call *call = CONTAINER_OF(request, struct call, request);

        assert_false(call->finished);
        assert_true(result <= 0);
        call->finished = true;
        call->result = result;
        if (result == 0)
                call->data = join_parts(request->reply.parts, request->reply.part_count);

        struct request answered = *call->asked;

        answered.reply = request->reply;
        kernel_learn_reply(call->handle, &answered, result);
}

static struct bytes lend(struct bytes bytes) {
        return bytes.size > 0 ? bytes_of(memory_duplicate(bytes.data, bytes.size), bytes.size) : (struct bytes){ 0 };
}

static void submit_once(struct call *call, const struct request *request) {
        struct kernel *kernel = call->handle->kernel;

        call->finished = false;
        call->request = *request;
        call->request.node = call->handle->node;
        call->request.done = on_done;
        call->asked = request;

        /* Freed as soon as they are no longer lent, so that ASan catches a parked request that has not copied them. */
        CLEANUP(free) const uint8_t *name = (call->request.name = lend(request->name)).data;
        CLEANUP(free) const uint8_t *data = (call->request.data = lend(request->data)).data;

        kernel->requests++;
        wolverine_submit(kernel->wolverine, &call->request);
}

static int call_run(struct call *call, const struct request *request) {
        struct kernel *kernel = call->handle->kernel;

        for (usec_t waited = 0;; waited += RETRY_DELAY) {
                submit_once(call, request);
                if (kernel->hasty && !call->finished) {
                        wolverine_interrupt(kernel->wolverine, &call->request);
                        assert_true(call->finished);
                }
                if (!scheduler_run_until(kernel->scheduler, &call->finished, WAIT_MAX))
                        FAIL("a request of kind %d is never answered", request->kind);
                if (call->result != -ENETDOWN || !kernel->patient || waited > WAIT_MAX)
                        break;
                scheduler_run_for(kernel->scheduler, RETRY_DELAY);
        }
        scheduler_note(kernel->scheduler, &call->result, sizeof(call->result));
        return call->result;
}

int handle_request(struct handle *handle, struct request *request, struct payload **ret_data) {
        struct call call = { .handle = handle };

        int r = call_run(&call, request);
        if (r < 0)
                return r;

        request->reply = call.request.reply;
        if (ret_data)
                *ret_data = TAKE(call.data);
        payload_unref(call.data);
        return 0;
}

int handle_copy(struct handle *source, struct handle *target, struct request *request) {
        request->copy.source = source->node;
        return handle_request(target, request, NULL);
}

static int look_up(struct place *place) {
        if (!S_ISDIR(place->folder->attributes.st_mode))
                return -ENOTDIR;

        const struct cached_name *cached = cached_name_find(place->folder, place->name);

        /* Again, if an invalidation has come right after the answer. */
        for (; !cached; cached = cached_name_find(place->folder, place->name)) {
                int r = handle_request(place->folder, &(struct request){ REQUEST_LOOKUP, .name = place->name }, NULL);
                if (r < 0 && r != -ENOENT)
                        return r;
        }
        place->child = cached->child;
        return 0;
}

/* The last name may be absent. */
static int walk(struct kernel *kernel, const char *path, struct place *ret) {
        struct place place = { .child = kernel->root };

        while (*path) {
                size_t length = strcspn(path, "/");

                if (!place.child)
                        return -ENOENT;
                place = (struct place){ place.child, NULL, bytes_of(path, length) };

                int r = look_up(&place);
                if (r < 0)
                        return r;
                path += length + (path[length] == '/');
        }
        *ret = place;
        return 0;
}

static int walk_to_present(struct kernel *kernel, const char *path, struct place *ret) {
        int r = walk(kernel, path, ret);

        return r == 0 && !ret->child ? -ENOENT : r;
}

static int walk_to_absent(struct kernel *kernel, const char *path, struct place *ret) {
        int r = walk(kernel, path, ret);

        return r == 0 && ret->child ? -EEXIST : r;
}

static bool is_folder(const struct handle *handle) {
        return S_ISDIR(handle->attributes.st_mode);
}

static int request_at(const struct place *place, struct request *request) {
        if (!place->folder)
                return -EBUSY;
        request->name = place->name;
        return handle_request(place->folder, request, NULL);
}

int kernel_open(struct kernel *kernel, const char *path, struct handle **ret) {
        struct place place;

        kernel_maybe_forget(kernel);
        int r = walk_to_present(kernel, path, &place);
        if (r < 0)
                return r;

        place.child->opens++;
        *ret = place.child;
        return 0;
}

struct handle *handle_duplicate(struct handle *handle) {
        handle->opens++;
        return handle;
}

mode_t handle_type(const struct handle *handle) {
        return handle->attributes.st_mode & S_IFMT;
}

void handle_close(struct handle *handle) {
        handle->opens--;
}

int kernel_create(struct kernel *kernel, const char *path, struct request *request) {
        struct place place;

        kernel_maybe_forget(kernel);
        int r = walk_to_absent(kernel, path, &place);
        return r < 0 ? r : request_at(&place, request);
}

int kernel_link(struct kernel *kernel, const char *from, const char *to) {
        struct place source, place;

        int r = walk_to_present(kernel, from, &source);
        if (r < 0)
                return r;
        r = walk_to_absent(kernel, to, &place);
        if (r < 0)
                return r;
        if (is_folder(source.child))
                return -EPERM;
        return request_at(&place, &(struct request){ REQUEST_LINK, .link.target = source.child->node });
}

static int remove_entry(struct kernel *kernel, const char *path, enum request_kind kind) {
        struct place place;

        int r = walk_to_present(kernel, path, &place);
        if (r < 0)
                return r;
        if (is_folder(place.child) != (kind == REQUEST_REMOVE_FOLDER))
                return is_folder(place.child) ? -EISDIR : -ENOTDIR;

        r = request_at(&place, &(struct request){ kind });
        /* Linux holds on to the inode, even if the name is invalidated during the call. */
        place.child->attributes_valid = false;
        kernel_maybe_forget(kernel);
        return r;
}

int kernel_unlink(struct kernel *kernel, const char *path) {
        return remove_entry(kernel, path, REQUEST_UNLINK);
}

int kernel_remove_folder(struct kernel *kernel, const char *path) {
        return remove_entry(kernel, path, REQUEST_REMOVE_FOLDER);
}

bool path_is_below(const char *path, const char *folder) {
        size_t length = strlen(folder);

        return strncmp(path, folder, length) == 0 && path[length] == '/';
}

int kernel_rename(struct kernel *kernel, const char *from, const char *to, enum rename_mode mode) {
        struct place source, target;

        int r = walk_to_present(kernel, from, &source);
        if (r < 0)
                return r;
        r = mode == RENAME_MODE_KEEP       ? walk_to_absent(kernel, to, &target)
            : mode == RENAME_MODE_EXCHANGE ? walk_to_present(kernel, to, &target)
                                           : walk(kernel, to, &target);
        if (r < 0)
                return r;

        if (!source.folder || !target.folder)
                return -EBUSY;
        if (path_is_below(to, from))
                return -EINVAL;
        if (path_is_below(from, to))
                return mode == RENAME_MODE_EXCHANGE ? -EINVAL : -ENOTEMPTY;
        if (source.child == target.child)
                return 0;
        if (mode == RENAME_MODE_REPLACE && target.child && is_folder(source.child) != is_folder(target.child))
                return is_folder(target.child) ? -EISDIR : -ENOTDIR;

        r = request_at(&source,
                       &(struct request){ REQUEST_RENAME, .rename = { target.folder->node, target.name, mode } });
        source.child->attributes_valid = false;
        if (target.child)
                target.child->attributes_valid = false;
        return r;
}

int handle_stat(struct handle *handle, struct stat *ret) {
        while (!handle->attributes_valid) {
                int r = handle_request(handle, &(struct request){ REQUEST_GET_ATTRIBUTES }, NULL);
                if (r < 0)
                        return r;
        }
        *ret = handle->attributes;
        return 0;
}

/* The first stretch of whole pages in [from, to) that is not cached; of length 0 if there is none. */
static struct request missing_pages(const struct handle *handle, uint64_t from, uint64_t to) {
        struct request read = { REQUEST_READ, .range.offset = from - from % SPARSE_PAGE_SIZE };

        while (read.range.offset < to && sparse_has_page(&handle->pages, read.range.offset))
                read.range.offset += SPARSE_PAGE_SIZE;
        while (read.range.offset + read.range.length < to && read.range.length < READ_SIZE_MAX &&
               !sparse_has_page(&handle->pages, read.range.offset + read.range.length))
                read.range.length += SPARSE_PAGE_SIZE;
        return read;
}

int handle_read(struct handle *handle, uint64_t offset, size_t size, struct payload **ret) {
        struct stat attributes;
        uint64_t end;

        for (;;) {
                int r = handle_stat(handle, &attributes);
                if (r < 0)
                        return r;

                end = MAX(offset, MIN(offset + size, (uint64_t) attributes.st_size));
                struct request read = missing_pages(handle, offset, end);

                if (end == offset || read.range.length == 0)
                        break;
                r = handle_request(handle, &read, NULL);
                if (r < 0)
                        return r;
        }

        *ret = payload_new(end - offset);
        sparse_read(&handle->pages, offset, payload_data(*ret), end - offset);
        return 0;
}

int handle_read_link(struct handle *handle, struct payload **ret) {
        if (!handle->link_text) {
                int r = handle_request(handle, &(struct request){ REQUEST_READ_LINK }, &handle->link_text);
                if (r < 0)
                        return r;
        }
        *ret = payload_ref(handle->link_text);
        return 0;
}

static bool on_listed(struct request *request, const struct listed_entry *entry) {
        struct call *call = CONTAINER_OF(request, struct call, request);
        struct listing_entry kept = { "", entry->attributes.st_ino, entry->next_offset,
                                      entry->attributes.st_mode & S_IFMT };

        if (call->room == 0)
                return false;
        call->room--;

        assert_in_range(entry->name.size, 1, NAME_SIZE_MAX);
        memcpy(kept.name, entry->name.data, entry->name.size);
        ARRAY_APPEND(&call->listing->entries, kept);
        if (entry->node.value != 0)
                kernel_learn_entry(call->handle, entry->name, entry->node, &entry->attributes);
        return true;
}

int handle_list_part(struct handle *handle, uint64_t offset, size_t room, struct listing *listing) {
        struct call call = { .handle = handle, .listing = listing, .room = room };

        int r = call_run(&call, &(struct request){ REQUEST_LIST, .list = { offset, on_listed } });

        payload_unref(call.data);
        return r;
}

static int list_whole(struct handle *handle, struct listing *listing) {
        struct chance *chance = scheduler_chance(handle->kernel->scheduler);

        for (uint64_t offset = 0;;) {
                size_t count = listing->entries.count;

                int r = handle_list_part(handle, offset, chance_between(chance, 1, LIST_ROOM_MAX), listing);
                if (r < 0 || listing->entries.count == count)
                        return r;

                assert_true(listing->entries.items[listing->entries.count - 1].next_offset > offset);
                offset = listing->entries.items[listing->entries.count - 1].next_offset;
        }
}

int handle_list(struct handle *handle, struct listing *ret) {
        while (handle->listing.entries.count == 0) {
                SCOPED(listing_release) struct listing fresh = { 0 };
                uint64_t changes = handle->content_changes;

                int r = list_whole(handle, &fresh);
                if (r < 0)
                        return r;

                assert_true(fresh.entries.count >= 2);
                if (handle->content_changes == changes) {
                        handle->listing = fresh;
                        fresh = (struct listing){ 0 };
                }
        }

        *ret = (struct listing){ 0 };
        ARRAY_FOREACH (entry, &handle->listing.entries)
                ARRAY_APPEND(&ret->entries, *entry);
        return 0;
}
