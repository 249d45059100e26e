#include "daemon/transaction_builder.h"

#include <errno.h>

#include "common/kv_buffer.h"
#include "daemon/data_cutter.h"
#include "daemon/extent_map.h"
#include "daemon/inode_aspects.h"
#include "daemon/journal_entry.h"

/* Changes are kept under the keys of the records that they change, which sort as a transaction must. */
struct builder {
        struct pack *pack;
        const struct volume_keys *keys;
        struct kv *changes;
        struct writer scratch;
        struct built_transaction *built;
};

struct coalesced_inode {
        struct inode_change change;
        bool unlinked;
};

void built_transaction_release(struct built_transaction *built) {
        ARRAY_FOREACH (chunk, &built->chunks) {
                payload_unref(chunk->data);
                payload_unref(chunk->gather);
        }
        free(built->chunks.items);
        writer_release(&built->changes);
        *built = (struct built_transaction){ 0 };
}

static struct bytes key_of(const struct builder *builder, const struct change *change,
                           uint8_t buffer[RECORD_KEY_SIZE]) {
        struct record_key key = { change->object, change->kind == CHANGE_INODE ? RECORD_INODE : RECORD_TARGET };

        if (change->kind == CHANGE_ENTRY)
                key = (struct record_key){ change->object, RECORD_ENTRY,
                                           name_position(builder->keys, change->entry.name) };
        if (change->kind == CHANGE_XATTR)
                key = (struct record_key){ change->object, RECORD_XATTR,
                                           name_position(builder->keys, change->xattr.xattr.name) };
        record_key_pack(&key, buffer);
        return bytes_of(buffer, RECORD_KEY_SIZE);
}

static int add_inode(struct builder *builder, struct bytes key, const struct inode_change *change) {
        struct coalesced_inode inode = { .change = *change };
        struct bytes earlier;

        if (kv_get(builder->changes, key, &earlier) > 0) {
                memcpy(&inode, earlier.data, sizeof(inode));
                /* What this machine has left alone may have followed another's change between two calls. */
                unsigned untouched = ~inode_changed_aspects(&inode.change.before, &inode.change.after);
                if (!inode.change.created)
                        inode_copy_aspects(&inode.change.before, &change->before, untouched);
                inode.change.after = change->after;
        }
        inode.unlinked |= inode_change_unlinks(change);
        return kv_put(builder->changes, key, bytes_of(&inode, sizeof(inode)));
}

static int add_change(struct builder *builder, struct change *change) {
        uint8_t buffer[RECORD_KEY_SIZE];
        struct tagged_extent moved;
        struct bytes earlier;

        if (change->kind == CHANGE_EXTENT)
                return extent_map_paint(builder->changes, change->object, &(struct tagged_extent){ change->extent },
                                        &moved);

        struct bytes key = key_of(builder, change, buffer);
        if (change->kind == CHANGE_INODE)
                return add_inode(builder, key, &change->inode);

        if (change->kind == CHANGE_ENTRY && kv_get(builder->changes, key, &earlier) > 0) {
                struct reader reader = reader_of(earlier);
                change->entry.before = read_change(&reader).entry.before;
                if (object_equal(change->entry.before, change->entry.after))
                        return kv_remove(builder->changes, key);
        }
        builder->scratch.size = 0;
        write_change(&builder->scratch, change);
        return kv_put(builder->changes, key, writer_bytes(&builder->scratch));
}

static int add_record(void *context, const struct pack_record *record) {
        struct journal_entry entry;

        if (record->damaged)
                return -EUCLEAN;
        if (record->type != PACK_JOURNAL)
                return 0;
        if (journal_entry_decode(record->body, &entry) < 0)
                return -EUCLEAN;
        if (entry.type != ENTRY_CHANGES)
                return 0;

        for (struct reader reader = reader_of(entry.changes); reader_more(&reader);) {
                struct change change = read_change(&reader);
                int r = reader.failed ? -EUCLEAN : add_change(context, &change);
                if (r < 0)
                        return r;
        }
        return 0;
}

static int emit_extents(struct builder *builder, struct object_id object, bool created) {
        SCOPED(data_cutter_release)
        struct data_cutter cutter = { builder->pack, builder->keys, object, builder->built };
        struct tagged_extent next;
        int r;

        for (uint64_t offset = 0; (r = extent_map_next(builder->changes, object, offset, &next)) > 0;) {
                offset = extent_end(&next.extent);
                if (created && next.extent.source == EXTENT_HOLE)
                        continue;
                r = data_cutter_add(&cutter, &next.extent);
                if (r < 0)
                        return r;
        }
        return r < 0 ? r : data_cutter_finish(&cutter);
}

static void emit_records(struct builder *builder, struct object_id object, enum record_kind kind, bool created) {
        uint8_t first[RECORD_KEY_SIZE], last[RECORD_KEY_SIZE];
        struct record_key key = { object, kind };
        struct kv_pair pair;

        record_key_pack(&(struct record_key){ object, kind, POSITION_LAST }, last);
        for (;; key.position++) {
                record_key_pack(&key, first);
                if (kv_seek(builder->changes, bytes_of(first, sizeof(first)), bytes_of(last, sizeof(last)), &pair) <= 0)
                        return;
                key = record_key_unpack(pair.key.data);

                struct reader reader = reader_of(pair.value);
                if (!(created && kind == RECORD_XATTR && read_change(&reader).xattr.removed))
                        write_raw(&builder->built->changes, pair.value.data, pair.value.size);
        }
}

static int emit_object(struct builder *builder, struct object_id object, struct coalesced_inode *inode) {
        struct inode_change *change = &inode->change;

        if (inode->unlinked && change->created)
                return 0;
        if (inode->unlinked)
                inode_copy_aspects(&change->after, &change->before, ASPECTS_ALL & ~ASPECT_LINKS);
        write_change(&builder->built->changes, &(struct change){ CHANGE_INODE, object, .inode = *change });

        if (!inode->unlinked) {
                emit_records(builder, object, RECORD_TARGET, change->created);
                emit_records(builder, object, RECORD_XATTR, change->created);
        }
        emit_records(builder, object, RECORD_ENTRY, change->created);
        return inode->unlinked ? 0 : emit_extents(builder, object, change->created);
}

static int emit_all(struct builder *builder) {
        uint8_t first[RECORD_KEY_SIZE] = { 0 }, last[RECORD_KEY_SIZE];
        struct kv_pair pair;

        memset(last, 0xff, sizeof(last));
        while (kv_seek(builder->changes, bytes_of(first, sizeof(first)), bytes_of(last, sizeof(last)), &pair) > 0) {
                struct record_key key = record_key_unpack(pair.key.data);
                struct coalesced_inode inode;

                if (key.kind != RECORD_INODE)
                        return -EUCLEAN;
                memcpy(&inode, pair.value.data, sizeof(inode));
                int r = emit_object(builder, key.object, &inode);
                if (r < 0)
                        return r;

                /* Past every kind of this object. */
                record_key_pack(&key, first);
                first[sizeof(key.object.value)] = UINT8_MAX;
        }
        return 0;
}

int transaction_build(struct pack *pack, uint32_t begin, uint32_t end, const struct volume_keys *keys,
                      struct built_transaction *ret) {
        CLEANUP(kv_buffer_free) struct kv_buffer *changes = kv_buffer_new(NULL);
        struct built_transaction built = { 0 };
        struct builder builder = { pack, keys, kv_buffer_view(changes), .built = &built };

        int r = pack_scan(pack, begin, end, PACK_TYPE_BIT(PACK_JOURNAL), add_record, &builder);
        if (r >= 0)
                r = emit_all(&builder);
        writer_release(&builder.scratch);
        if (r < 0) {
                built_transaction_release(&built);
                return r;
        }
        *ret = built;
        return 0;
}
