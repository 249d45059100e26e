#include "daemon/transaction_builder.h"

#include <errno.h>

#include "common/kv_buffer.h"
#include "daemon/data_cutter.h"
#include "daemon/extent_map.h"
#include "daemon/inode_aspects.h"
#include "daemon/journal_salvage.h"

/* Changes are kept under the keys of the records that they change, which sort as a transaction must. */
struct builder {
        struct pack *pack;
        const struct volume_keys *keys;
        struct kv *changes;
        struct writer scratch;
        struct built_transaction *built;
        bool only_checks;
};

struct coalesced_inode {
        struct inode_change change;
        bool unlinked;
};

int transaction_source_open(struct journal *journal, const struct journal_transaction *transaction,
                            struct transaction_source *ret) {
        struct segments *segments = journal_segments(journal);
        struct transaction_source source = { *transaction, segments->disk };

        int r = segments_open(segments, transaction->segment, &source.pack);
        if (r < 0 && !segment_is_lost(r))
                return r;
        source.transaction.forwards = NULL;
        if (transaction->mended)
                payload_ref(transaction->mended);
        *ret = source;
        return 0;
}

void transaction_source_release(struct transaction_source *source) {
        pack_unref(TAKE(source->pack));
        payload_unref(TAKE(source->transaction.mended));
}

void built_transaction_release(struct built_transaction *built) {
        ARRAY_FOREACH (chunk, &built->chunks) {
                payload_unref(chunk->data);
                payload_unref(chunk->gather);
        }
        free(built->chunks.items);
        writer_release(&built->changes);
        losses_release(&built->losses);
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

static int add_changes(struct builder *builder, struct bytes changes) {
        int r = 0;

        for (struct reader reader = reader_of(changes); r >= 0 && reader_more(&reader);) {
                struct change change = read_change(&reader);
                r = reader.failed ? -EUCLEAN : add_change(builder, &change);
        }
        return r;
}

static int add_calls(struct builder *builder, const struct transaction_source *source) {
        const struct journal_transaction *transaction = &source->transaction;
        const struct journal_seal seal = { transaction->id };
        SCOPED(survey_release) struct survey survey = { 0 };
        SCOPED(entry_group_release) struct entry_group group = { 0 };

        if (transaction->mended)
                return add_changes(builder, payload_bytes(transaction->mended));

        int r = source->pack ? survey_add(&survey, source->pack, transaction->begin, transaction->end, false) : 0;
        if (r < 0)
                return r;

        (void) survey_next_group(&survey, &group);
        group.sequence = transaction->sequence;
        group.seal = &seal;
        for (; group.calls.count < transaction->calls; group.lost++)
                ARRAY_APPEND(&group.calls, (struct listed_call){ 0 });

        builder->built->salvaged = group.lost > 0;
        if (group.lost > 0)
                r = journal_salvage(source->disk, &group, &builder->built->losses);
        for (size_t i = 0; r >= 0 && i < group.calls.count; i++)
                r = add_changes(builder, group.calls.items[i].changes);
        return r;
}

static int emit_extents(struct builder *builder, struct object_id object, bool created) {
        SCOPED(data_cutter_release)
        struct data_cutter cutter = { builder->pack, builder->keys, object, builder->built, builder->only_checks };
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

static int build(const struct transaction_source *source, const struct volume_keys *keys, bool only_checks,
                 struct built_transaction *ret) {
        CLEANUP(kv_buffer_free) struct kv_buffer *changes = kv_buffer_new(NULL);
        struct built_transaction built = { 0 };
        struct builder builder = { source->pack, keys, kv_buffer_view(changes), .built = &built,
                                   .only_checks = only_checks };

        int r = add_calls(&builder, source);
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

int transaction_build(const struct transaction_source *source, const struct volume_keys *keys,
                      struct built_transaction *ret) {
        return build(source, keys, false, ret);
}

int transaction_check(const struct transaction_source *source, const struct volume_keys *keys, struct losses *losses) {
        SCOPED(built_transaction_release) struct built_transaction built = { 0 };

        int r = build(source, keys, true, &built);
        losses_move(&built.losses, losses);
        return r;
}
