#include "kmod/replies.h"

#include <errno.h>
#include <limits.h>

#include "common/codec.h"
#include "common/record.h"

#define PREFERRED_IO_SIZE (128 * KIB)
/* A read of more parts than this is copied together first. */
#define VECTOR_SIZE_MAX 64

static struct stat for_kernel(const struct stat *attributes) {
        struct stat result = *attributes;

        result.st_blksize = PREFERRED_IO_SIZE;
        return result;
}

static struct fuse_entry_param entry_of(struct node_id node, const struct stat *attributes) {
        return (struct fuse_entry_param){
                .ino = node.value,
                .attr = for_kernel(attributes),
                .attr_timeout = CACHE_FOREVER,
                .entry_timeout = CACHE_FOREVER,
        };
}

static void gather(const struct request *request, struct writer *ret) {
        for (size_t i = 0; i < request->reply.part_count; i++)
                write_raw(ret, request->reply.parts[i].data, request->reply.parts[i].size);
}

void reply_empty(struct upcall *call) {
        fuse_reply_err(call->fuse, 0);
}

void reply_entry(struct upcall *call) {
        struct fuse_entry_param entry = entry_of(call->request.reply.node, &call->request.reply.attributes);

        /* The kernel would let these attributes overwrite an invalidation that overtakes them. */
        if (call->request.kind == REQUEST_LINK)
                entry.attr_timeout = 0;
        fuse_reply_entry(call->fuse, &entry);
}

void reply_attributes(struct upcall *call) {
        struct stat attributes = for_kernel(&call->request.reply.attributes);

        if (call->request.node.value == NODE_ROOT.value)
                negative_entries_root_is_known(&call->kmod->negative);
        fuse_reply_attr(call->fuse, &attributes, CACHE_FOREVER);
}

void reply_link_text(struct upcall *call) {
        SCOPED(writer_release) struct writer text = {};

        gather(&call->request, &text);
        write_u8(&text, '\0');
        fuse_reply_readlink(call->fuse, (const char *) text.data);
}

void reply_data(struct upcall *call) {
        const struct request *request = &call->request;

        if (request->reply.part_count > VECTOR_SIZE_MAX) {
                SCOPED(writer_release) struct writer data = {};
                gather(request, &data);
                fuse_reply_buf(call->fuse, (const char *) data.data, data.size);
                return;
        }

        struct iovec vector[VECTOR_SIZE_MAX];
        for (size_t i = 0; i < request->reply.part_count; i++)
                vector[i] = (struct iovec){ (void *) request->reply.parts[i].data, request->reply.parts[i].size };
        fuse_reply_iov(call->fuse, vector, (int) request->reply.part_count);
}

void reply_written(struct upcall *call) {
        const struct request *request = &call->request;

        /* The kernel appended at a size that another machine had outgrown, and has cached the bytes there. */
        if (request->write.append && request->reply.offset != request->write.offset)
                notifier_node_changed(call->kmod->notifier, request->node, true);
        fuse_reply_write(call->fuse, request->data.size);
}

void reply_copied(struct upcall *call) {
        fuse_reply_write(call->fuse, call->request.reply.length);
}

void reply_offset(struct upcall *call) {
        fuse_reply_lseek(call->fuse, (off_t) call->request.reply.offset);
}

void reply_xattr(struct upcall *call) {
        size_t size = 0;

        for (size_t i = 0; i < call->request.reply.part_count; i++)
                size += call->request.reply.parts[i].size;

        if (call->room == 0)
                fuse_reply_xattr(call->fuse, size);
        else if (size > call->room)
                fuse_reply_err(call->fuse, ERANGE);
        else
                reply_data(call);
}

bool reply_add_to_listing(struct request *request, const struct listed_entry *listed) {
        struct upcall *call = CONTAINER_OF(request, struct upcall, request);
        char name[NAME_SIZE_MAX + 1];

        if (!call->kmod || listed->name.size > NAME_SIZE_MAX)
                return false;
        memcpy(name, listed->name.data, listed->name.size);
        name[listed->name.size] = '\0';

        struct fuse_entry_param entry = entry_of(listed->node, &listed->attributes);
        size_t room = call->room - call->listing_size;
        size_t size = fuse_add_direntry_plus(call->fuse, call->listing + call->listing_size, room, name, &entry,
                                             (off_t) listed->next_offset);
        if (size > room)
                return false;

        call->listing_size += size;
        notifier_name_was_shown(call->kmod->notifier, request->node, listed->name);
        return true;
}

void reply_listing(struct upcall *call) {
        fuse_reply_buf(call->fuse, call->listing, call->listing_size);
}
