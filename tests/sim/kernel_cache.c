#include "tests/sim/kernel_cache.h"

#include <errno.h>
#include <inttypes.h>

#include "tests/support/test.h"

#define FORGET_ODDS 12

void listing_release(struct listing *listing) {
        free(listing->entries.items);
        *listing = (struct listing){ 0 };
}

static struct handle *handle_find(struct kernel *kernel, struct node_id node) {
        struct handle *handle;

        HASH_FIND(hh, kernel->handles, &node, sizeof(node), handle);
        return handle;
}

static struct handle *handle_known(struct kernel *kernel, struct node_id node) {
        struct handle *handle = handle_find(kernel, node);

        if (!handle)
                FAIL("the kernel is told of node %" PRIu64 ", to which it holds no reference", node.value);
        return handle;
}

static struct handle *handle_new(struct kernel *kernel, struct node_id node, mode_t mode) {
        struct handle *handle = NEW(struct handle);

        *handle = (struct handle){ .kernel = kernel, .node = node, .attributes.st_mode = mode };
        HASH_ADD(hh, kernel->handles, node, sizeof(node), handle);
        return handle;
}

struct cached_name *cached_name_find(struct handle *folder, struct bytes name) {
        struct cached_name *cached;

        HASH_FIND(hh, folder->children, name.data, name.size, cached);
        return cached;
}

/* Yields what the name meant. */
static struct handle *drop_name(struct handle *folder, struct bytes name) {
        CLEANUP(free) struct cached_name *cached = cached_name_find(folder, name);

        if (!cached)
                return NULL;
        HASH_DEL(folder->children, cached);
        if (cached->child)
                cached->child->names--;
        return cached->child;
}

static void set_name(struct handle *folder, struct bytes name, struct handle *child) {
        struct cached_name *cached = NEW(struct cached_name);

        assert_in_range(name.size, 1, NAME_SIZE_MAX);
        drop_name(folder, name);
        memcpy(cached->name, name.data, name.size);
        cached->child = child;
        if (child)
                child->names++;
        HASH_ADD(hh, folder->children, name, name.size, cached);
}

static void drop_all_names(struct handle *folder) {
        while (folder->children)
                drop_name(folder, bytes_of_string(folder->children->name));
}

static void drop_content(struct handle *handle) {
        sparse_clear(&handle->pages);
        payload_unref(TAKE(handle->link_text));
        listing_release(&handle->listing);
        handle->content_changes++;
}

static void handle_free(struct handle *handle) {
        drop_all_names(handle);
        drop_content(handle);
        HASH_DEL(handle->kernel->handles, handle);
        free(handle);
}

static void learn_attributes(struct handle *handle, const struct stat *attributes) {
        if ((handle->attributes.st_mode ^ attributes->st_mode) & S_IFMT)
                FAIL("node %" PRIu64 " has changed its type", handle->node.value);
        handle->attributes = *attributes;
        handle->attributes_valid = true;
}

void kernel_learn_entry(struct handle *folder, struct bytes name, struct node_id node, const struct stat *attributes) {
        struct handle *child = handle_find(folder->kernel, node);

        assert_int_not_equal(node.value, 0);
        if (!child)
                child = handle_new(folder->kernel, node, attributes->st_mode);
        child->references++;
        learn_attributes(child, attributes);
        set_name(folder, name, child);
}

static void attributes_changed(struct handle *handle) {
        if (handle)
                handle->attributes_valid = false;
}

static void folder_changed(struct handle *folder) {
        attributes_changed(folder);
        drop_content(folder);
}

static void learn_rename(struct handle *from, const struct request *request) {
        struct handle *to = handle_known(from->kernel, request->rename.folder);
        struct handle *moved = drop_name(from, request->name), *replaced = drop_name(to, request->rename.name);

        if (moved)
                set_name(to, request->rename.name, moved);
        if (replaced && request->rename.mode == RENAME_MODE_EXCHANGE)
                set_name(from, request->name, replaced);
        attributes_changed(moved);
        attributes_changed(replaced);
        folder_changed(from);
        folder_changed(to);
}

static void learn_pages(struct handle *file, const struct request *request) {
        uint64_t at = request->range.offset, end = at + request->range.length;

        for (size_t i = 0; i < request->reply.part_count; i++) {
                sparse_write(&file->pages, at, request->reply.parts[i]);
                at += request->reply.parts[i].size;
        }
        if (at > end || (file->attributes_valid && at < MIN(end, (uint64_t) file->attributes.st_size)))
                FAIL("a read up to %" PRIu64 " ends at %" PRIu64 ", in a file of %" PRIu64 " bytes", end, at,
                     (uint64_t) file->attributes.st_size);
}

void kernel_learn_reply(struct handle *handle, const struct request *request, int result) {
        if (request->kind == REQUEST_LOOKUP && result == -ENOENT)
                set_name(handle, request->name, NULL);
        if (result < 0)
                return;

        switch (request->kind) {
        case REQUEST_CREATE:
        case REQUEST_LINK:
                folder_changed(handle);
                __attribute__((fallthrough));
        case REQUEST_LOOKUP:
                kernel_learn_entry(handle, request->name, request->reply.node, &request->reply.attributes);
                break;
        case REQUEST_UNLINK:
        case REQUEST_REMOVE_FOLDER:
                attributes_changed(drop_name(handle, request->name));
                folder_changed(handle);
                break;
        case REQUEST_RENAME:
                learn_rename(handle, request);
                break;
        case REQUEST_SET_ATTRIBUTES:
                if (request->set.fields & SET_SIZE)
                        sparse_zero(&handle->pages, request->set.size, UINT64_MAX);
                __attribute__((fallthrough));
        case REQUEST_GET_ATTRIBUTES:
                learn_attributes(handle, &request->reply.attributes);
                break;
        case REQUEST_READ:
                learn_pages(handle, request);
                break;
        case REQUEST_WRITE:
                sparse_update(&handle->pages, request->reply.offset, request->data);
                attributes_changed(handle);
                break;
        case REQUEST_ALLOCATE:
                if (request->allocate.zero)
                        sparse_zero(&handle->pages, request->range.offset,
                                    request->range.offset + request->range.length);
                attributes_changed(handle);
                break;
        case REQUEST_COPY:
                drop_content(handle);
                __attribute__((fallthrough));
        case REQUEST_SET_XATTR:
        case REQUEST_REMOVE_XATTR:
                attributes_changed(handle);
                break;
        default:
                break;
        }
}

static void on_entry_changed(void *context, struct node_id folder, struct bytes name) {
        ((struct kernel *) context)->notices++;
        drop_name(handle_known(context, folder), name);
}

static void on_node_changed(void *context, struct node_id node, bool content) {
        struct handle *handle = handle_known(context, node);

        ((struct kernel *) context)->notices++;
        attributes_changed(handle);
        if (content)
                drop_content(handle);
}

static bool has_named_children(const struct handle *folder) {
        for (const struct cached_name *cached = folder->children; cached; cached = cached->hh.next)
                if (cached->child)
                        return true;
        return false;
}

static void drop_names_of(struct handle *handle) {
        struct cached_name *cached, *next;

        for (struct handle *folder = handle->kernel->handles; folder && handle->names > 0; folder = folder->hh.next)
                HASH_ITER (hh, folder->children, cached, next)
                        if (cached->child == handle)
                                drop_name(folder, bytes_of_string(cached->name));
}

/* In two parts, to see that Wolverine's count is neither too low nor too high. */
static void return_references(struct handle *handle) {
        struct wolverine *wolverine = handle->kernel->wolverine;

        if (handle->references > 1)
                wolverine_forget(wolverine, handle->node, handle->references - 1);
        if (!wolverine_node_is_referenced(wolverine, handle->node))
                FAIL("Wolverine has counted too few references to node %" PRIu64, handle->node.value);
        wolverine_forget(wolverine, handle->node, 1);
        if (wolverine_node_is_referenced(wolverine, handle->node))
                FAIL("Wolverine has counted too many references to node %" PRIu64, handle->node.value);
}

static void forget_one_in(struct kernel *kernel, unsigned odds) {
        struct handle *handle, *next;

        HASH_ITER (hh, kernel->handles, handle, next) {
                if (!chance_one_in(scheduler_chance(kernel->scheduler), odds))
                        continue;
                drop_content(handle);
                if (handle->opens > 0 || has_named_children(handle))
                        continue;
                drop_names_of(handle);
                return_references(handle);
                handle_free(handle);
        }
}

void kernel_maybe_forget(struct kernel *kernel) {
        if (chance_one_in(scheduler_chance(kernel->scheduler), FORGET_ODDS))
                forget_one_in(kernel, 4);
}

void kernel_drop_caches(struct kernel *kernel) {
        for (struct handle *handle = kernel->handles; handle; handle = handle->hh.next) {
                drop_all_names(handle);
                attributes_changed(handle);
        }
        forget_one_in(kernel, 1);
}

struct kernel *kernel_new(struct scheduler *scheduler, struct wolverine *wolverine) {
        static const struct wolverine_observer observer = { on_entry_changed, on_node_changed };
        struct kernel *kernel = NEW(struct kernel);

        *kernel = (struct kernel){ .scheduler = scheduler, .wolverine = wolverine };
        kernel->root = handle_new(kernel, NODE_ROOT, S_IFDIR);
        kernel->root->opens++;
        wolverine_observe(wolverine, &observer, kernel);
        return kernel;
}

void kernel_free(struct kernel *kernel) {
        wolverine_observe(kernel->wolverine, NULL, NULL);
        for (struct handle *handle = kernel->handles; handle; handle = handle->hh.next)
                drop_all_names(handle);
        while (kernel->handles)
                handle_free(kernel->handles);
        free(kernel);
}
