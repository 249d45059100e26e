#include "common/change.h"

#include <sys/stat.h>

void write_change(struct writer *writer, const struct change *change) {
        write_u8(writer, change->kind);
        write_object_id(writer, change->object);

        switch (change->kind) {
        case CHANGE_INODE:
                write_u8(writer, change->inode.created);
                if (!change->inode.created)
                        write_inode(writer, &change->inode.before);
                write_inode(writer, &change->inode.after);
                break;
        case CHANGE_TARGET:
                write_bytes(writer, change->target);
                break;
        case CHANGE_XATTR:
                write_u8(writer, change->xattr.removed);
                write_xattr(writer,
                            change->xattr.removed ? &(struct xattr){ change->xattr.xattr.name } : &change->xattr.xattr);
                break;
        case CHANGE_ENTRY:
                write_name(writer, change->entry.name);
                write_object_id(writer, change->entry.before);
                write_object_id(writer, change->entry.after);
                break;
        case CHANGE_EXTENT:
                write_extent(writer, &change->extent);
                break;
        }
}

static void read_inode_change(struct reader *reader, struct inode_change *change) {
        change->created = read_bool(reader);
        if (!change->created)
                change->before = read_inode(reader);
        change->after = read_inode(reader);
        reader_require(reader, change->created || (change->before.mode & S_IFMT) == (change->after.mode & S_IFMT));
}

struct change read_change(struct reader *reader) {
        struct change change = { 0 };

        change.kind = read_choice(reader, CHANGE_INODE, CHANGE_EXTENT);
        change.object = read_object_id(reader);
        reader_require(reader, !object_is_none(change.object));

        switch (change.kind) {
        case CHANGE_INODE:
                read_inode_change(reader, &change.inode);
                break;
        case CHANGE_TARGET:
                change.target = read_bytes(reader, TARGET_SIZE_MAX);
                reader_require(reader, target_check(change.target) == 0);
                break;
        case CHANGE_XATTR:
                change.xattr.removed = read_bool(reader);
                change.xattr.xattr = read_xattr(reader);
                reader_require(reader, !change.xattr.removed || change.xattr.xattr.value.size == 0);
                break;
        case CHANGE_ENTRY:
                change.entry.name = read_name(reader);
                change.entry.before = read_object_id(reader);
                change.entry.after = read_object_id(reader);
                break;
        case CHANGE_EXTENT:
                change.extent = read_extent(reader);
                break;
        }
        return change;
}

void write_forward(struct writer *writer, const struct forward *forward) {
        write_u8(writer, forward->kind);
        write_object_id(writer, forward->from);
        write_object_id(writer, forward->to);
        write_version(writer, forward->data_version);
}

struct forward read_forward(struct reader *reader) {
        struct forward forward = { 0 };

        forward.kind = read_choice(reader, FORWARD_MERGED, FORWARD_COPIED);
        forward.from = read_object_id(reader);
        forward.to = read_object_id(reader);
        forward.data_version = read_version(reader);
        reader_require(reader, !object_is_none(forward.from) && !object_is_none(forward.to));
        return forward;
}
