/* Two kinds of rows share one map, in the layout of the machine that wrote them:
 *
 *   record key                          → struct overlay_inode; or the tag, then the record's value
 *   TOUCH_MARK, sequence, class, record key → struct touch_value
 *
 * TOUCH_MARK is the id that no object has. */
#include "daemon/overlay.h"

#include <endian.h>
#include <errno.h>
#include <sys/stat.h>

#include "daemon/extent_map.h"

#define TOUCH_MARK 0

struct __attribute__((packed)) touch_key {
        uint64_t mark, sequence;
        uint8_t class;
        uint8_t record[RECORD_KEY_SIZE];
};

struct __attribute__((packed)) touch_value {
        uint64_t named;
        uint8_t wrote_data;
};

struct overlay {
        struct spill_map *map;
        struct volume_keys keys;
        struct writer scratch;
        int failure;
        void (*damaged)(void *context);
        void *context;
};

struct overlay *overlay_new(struct loop *loop, struct disk *disk, const struct volume_keys *keys, size_t memory) {
        struct overlay *overlay = NEW(struct overlay);
        overlay->map = spill_map_new(loop, disk, "journal", "overlay", memory);
        overlay->keys = *keys;
        return overlay;
}

void overlay_free(struct overlay *overlay) {
        if (!overlay)
                return;
        spill_map_free(overlay->map);
        writer_release(&overlay->scratch);
        free(overlay);
}

struct spill_map *overlay_map(struct overlay *overlay) {
        return overlay->map;
}

static struct kv *rows_of(struct overlay *overlay) {
        return spill_map_view(overlay->map);
}

void overlay_watch(struct overlay *overlay, void (*damaged)(void *context), void *context) {
        overlay->damaged = damaged;
        overlay->context = context;
}

void overlay_fail(struct overlay *overlay, int error) {
        if (overlay->failure < 0)
                return;
        overlay->failure = error;
        if (overlay->damaged)
                overlay->damaged(overlay->context);
}

int overlay_failure(const struct overlay *overlay) {
        return overlay->failure;
}

void overlay_clear(struct overlay *overlay) {
        spill_map_clear(overlay->map);
        overlay->failure = 0;
}

/* A change that was applied in part would make the overlay lie, so the first failure is final. */
static int checked(struct overlay *overlay, int r) {
        if (r < 0)
                overlay_fail(overlay, r);
        return overlay->failure < 0 ? -EIO : r;
}

static struct bytes pack_key(const struct record_key *key, uint8_t buffer[RECORD_KEY_SIZE]) {
        record_key_pack(key, buffer);
        return bytes_of(buffer, RECORD_KEY_SIZE);
}

static struct touch_key touch_key_of(uint64_t sequence, const struct record_key *key) {
        struct touch_key row = { TOUCH_MARK, htobe64(sequence),
                                 key->kind == RECORD_INODE ? TOUCHED_INODES : TOUCHED_RECORDS };
        record_key_pack(key, row.record);
        return row;
}

static int put_touch(struct overlay *overlay, uint64_t sequence, const struct record_key *key,
                     struct touch_value value) {
        struct touch_key row = touch_key_of(sequence, key);

        if (sequence == SEQUENCE_NONE)
                return 0;
        return kv_put(rows_of(overlay), bytes_of(&row, sizeof(row)), bytes_of(&value, sizeof(value)));
}

static int touch(struct overlay *overlay, uint64_t sequence, const struct record_key *key) {
        return put_touch(overlay, sequence, key, (struct touch_value){ key->object.value });
}

int overlay_get_inode(struct overlay *overlay, struct object_id object, struct overlay_inode *ret) {
        uint8_t key[RECORD_KEY_SIZE];
        struct bytes value;

        int r = kv_get(rows_of(overlay), pack_key(&(struct record_key){ object, RECORD_INODE }, key), &value);
        if (r > 0 && value.size != sizeof(*ret))
                r = -EUCLEAN;
        if (r > 0)
                memcpy(ret, value.data, sizeof(*ret));
        return checked(overlay, r);
}

int overlay_put_inode(struct overlay *overlay, struct object_id object, const struct overlay_inode *inode) {
        uint8_t key[RECORD_KEY_SIZE];
        return checked(overlay, kv_put(rows_of(overlay), pack_key(&(struct record_key){ object, RECORD_INODE }, key),
                                       bytes_of(inode, sizeof(*inode))));
}

int overlay_remove(struct overlay *overlay, const struct record_key *key) {
        uint8_t packed[RECORD_KEY_SIZE];
        return checked(overlay, kv_remove(rows_of(overlay), pack_key(key, packed)));
}

int overlay_next_record(struct overlay *overlay, const struct record_key *first, uint64_t last,
                        struct overlay_record *ret) {
        uint8_t from[RECORD_KEY_SIZE], to[RECORD_KEY_SIZE];
        struct record_key last_key = { first->object, first->kind, last };
        struct kv_pair pair;

        int r = kv_seek(rows_of(overlay), pack_key(first, from), pack_key(&last_key, to), &pair);
        if (r > 0) {
                struct reader reader = reader_of(pair.value);
                ret->sequence = read_u64(&reader);
                ret->removed = first->kind != RECORD_EXTENT && read_bool(&reader);
                ret->record = (struct record){ record_key_unpack(pair.key.data), reader.rest };
        }
        return checked(overlay, r);
}

int overlay_next_object(struct overlay *overlay, struct object_id after, struct object_id *ret) {
        struct record_key first = { { after.value + 1 }, RECORD_INODE };
        struct record_key last = { { UINT64_MAX }, RECORD_KIND_LAST, POSITION_LAST };
        uint8_t from[RECORD_KEY_SIZE], to[RECORD_KEY_SIZE];
        struct kv_pair pair;

        if (after.value == UINT64_MAX)
                return 0;
        int r = kv_seek(rows_of(overlay), pack_key(&first, from), pack_key(&last, to), &pair);
        if (r > 0)
                *ret = record_key_unpack(pair.key.data).object;
        return checked(overlay, r);
}

int overlay_next_extent(struct overlay *overlay, struct object_id object, uint64_t offset, struct extent *ret) {
        struct tagged_extent tagged;
        int r = extent_map_next(rows_of(overlay), object, offset, &tagged);
        if (r > 0)
                *ret = tagged.extent;
        return checked(overlay, r);
}

static int drop_extents(struct overlay *overlay, struct object_id object) {
        struct extent extent;
        int r;

        while ((r = overlay_next_extent(overlay, object, 0, &extent)) > 0) {
                r = overlay_remove(overlay, &(struct record_key){ object, RECORD_EXTENT, extent_end(&extent) - 1 });
                if (r < 0)
                        break;
        }
        return r;
}

/* An unsent name would not be in a count of links that followed the committed one. */
static int claim_links(struct overlay *overlay, uint64_t sequence, struct object_id child) {
        struct overlay_inode state;

        int r = object_is_none(child) ? 0 : overlay_get_inode(overlay, child, &state);
        if (r <= 0 || S_ISDIR(state.inode.mode))
                return MIN(r, 0);
        overlay_inode_claim(&state, ASPECT_LINKS, sequence);
        return overlay_put_inode(overlay, child, &state);
}

static int apply_inode(struct overlay *overlay, uint64_t sequence, struct object_id object,
                       const struct inode_change *change) {
        struct overlay_inode state = { .base = change->created ? OBJECT_NONE : object };

        int r = overlay_get_inode(overlay, object, &state);
        if (r > 0 && overlay_inode_catch_up(&state, object, change, sequence))
                r = drop_extents(overlay, object);
        if (r >= 0 && state.sequence != sequence)
                r = touch(overlay, sequence, &(struct record_key){ object, RECORD_INODE });
        if (r < 0)
                return r;

        overlay_inode_apply(&state, change, sequence);
        return overlay_put_inode(overlay, object, &state);
}

static int apply_extent(struct overlay *overlay, uint64_t sequence, struct object_id object,
                        const struct extent *extent) {
        struct tagged_extent moved;

        int r = extent_map_paint(rows_of(overlay), object, &(struct tagged_extent){ *extent, sequence }, &moved);
        /* What is left of an unlinked file's extent outlives the transaction that wrote it. */
        if (r > 0 && sequence != SEQUENCE_NONE)
                r = touch(overlay, moved.tag,
                          &(struct record_key){ object, RECORD_EXTENT, extent_end(&moved.extent) - 1 });
        if (r < 0)
                return r;
        return touch(overlay, sequence, &(struct record_key){ object, RECORD_EXTENT, extent_end(extent) - 1 });
}

static int apply_record(struct overlay *overlay, uint64_t sequence, const struct change *change) {
        struct writer *value = &overlay->scratch;
        struct record_key key = { change->object, RECORD_TARGET };
        uint8_t packed[RECORD_KEY_SIZE];

        value->size = 0;
        write_u64(value, sequence);
        if (change->kind == CHANGE_ENTRY) {
                bool removed = object_is_none(change->entry.after);
                key = (struct record_key){ change->object, RECORD_ENTRY,
                                           name_position(&overlay->keys, change->entry.name) };
                write_u8(value, removed);
                write_entry(value, &(struct entry){ change->entry.name,
                                                    removed ? change->entry.before : change->entry.after });
        } else if (change->kind == CHANGE_XATTR) {
                key = (struct record_key){ change->object, RECORD_XATTR,
                                           name_position(&overlay->keys, change->xattr.xattr.name) };
                write_u8(value, change->xattr.removed);
                write_xattr(value, &change->xattr.xattr);
        } else {
                write_u8(value, false);
                write_raw(value, change->target.data, change->target.size);
        }

        int r = kv_put(rows_of(overlay), pack_key(&key, packed), writer_bytes(value));
        return r < 0 ? r : touch(overlay, sequence, &key);
}

int overlay_apply(struct overlay *overlay, uint64_t sequence, struct bytes changes) {
        struct reader reader = reader_of(changes);
        int r = 0;

        while (r >= 0 && reader_more(&reader)) {
                struct change change = read_change(&reader);
                if (reader.failed)
                        r = -EUCLEAN;
                else if (change.kind == CHANGE_INODE)
                        r = apply_inode(overlay, sequence, change.object, &change.inode);
                else if (change.kind == CHANGE_EXTENT)
                        r = apply_extent(overlay, sequence, change.object, &change.extent);
                else
                        r = apply_record(overlay, sequence, &change);
                if (r >= 0 && change.kind == CHANGE_ENTRY)
                        r = claim_links(overlay, sequence, change.entry.after);
        }
        return checked(overlay, r);
}

int overlay_check_room(struct overlay *overlay) {
        int r = overlay->failure < 0 ? -EIO : spill_map_relieve(overlay->map);
        return r == -EUCLEAN ? checked(overlay, r) : r;
}

/* Gives the first touch after the one in *row, and moves *row to it. A row with a zeroed record key is before all. */
static int next_touch(struct overlay *overlay, struct touch_key *row, struct overlay_touch *ret) {
        uint8_t after[sizeof(*row) + 1] = { 0 };
        struct touch_key last = *row;
        struct kv_pair pair;

        memcpy(after, row, sizeof(*row));
        memset(last.record, 0xff, sizeof(last.record));
        int r = kv_seek(rows_of(overlay), bytes_of(after, sizeof(after)), bytes_of(&last, sizeof(last)), &pair);
        if (r > 0) {
                memcpy(row, pair.key.data, sizeof(*row));
                struct touch_value value;
                memcpy(&value, pair.value.data, sizeof(value));
                *ret = (struct overlay_touch){ record_key_unpack(row->record), { value.named }, value.wrote_data };
        }
        return checked(overlay, r);
}

int overlay_visit_touches(struct overlay *overlay, uint64_t sequence, enum touch_class class, touch_visitor visit,
                          void *context) {
        struct touch_key row = { TOUCH_MARK, htobe64(sequence), class };
        struct overlay_touch touched;
        int r;

        while ((r = next_touch(overlay, &row, &touched)) > 0) {
                r = visit(context, &touched);
                if (r < 0)
                        break;
        }
        return r;
}

int overlay_forget_touches(struct overlay *overlay, uint64_t sequence) {
        struct overlay_touch touched;
        int r = 0;

        for (unsigned class = TOUCHED_INODES; r >= 0 && class <= TOUCHED_RECORDS; class ++) {
                struct touch_key row = { TOUCH_MARK, htobe64(sequence), class };
                while (r >= 0 && (r = next_touch(overlay, &row, &touched)) > 0)
                        r = kv_remove(rows_of(overlay), bytes_of(&row, sizeof(row)));
        }
        (void) spill_map_relieve(overlay->map);
        return checked(overlay, r);
}

struct sealing {
        struct overlay *overlay;
        uint64_t sequence;
        struct version id;
};

static int stamp_inode(void *context, const struct overlay_touch *touched) {
        const struct sealing *sealing = context;
        struct overlay_inode state;

        int r = overlay_get_inode(sealing->overlay, touched->key.object, &state);
        if (r <= 0)
                return r;

        state.inode.meta_version = sealing->id;
        if (version_equal(state.inode.data_version, VERSION_SELF)) {
                state.inode.data_version = sealing->id;
                r = put_touch(sealing->overlay, sealing->sequence, &touched->key,
                              (struct touch_value){ touched->named.value, true });
        }
        return r < 0 ? r : overlay_put_inode(sealing->overlay, touched->key.object, &state);
}

int overlay_seal(struct overlay *overlay, uint64_t sequence, struct version id) {
        int r = overlay_visit_touches(overlay, sequence, TOUCHED_INODES, stamp_inode,
                                      &(struct sealing){ overlay, sequence, id });
        (void) spill_map_relieve(overlay->map);
        return checked(overlay, r);
}

static int move_records(struct overlay *overlay, struct object_id from, struct object_id to, bool with_touches) {
        uint8_t first[RECORD_KEY_SIZE], last[RECORD_KEY_SIZE], packed[RECORD_KEY_SIZE];
        struct record_key key = { from, RECORD_INODE }, last_key = { from, RECORD_KIND_LAST, POSITION_LAST };
        struct kv_pair pair;
        int r;

        while ((r = kv_seek(rows_of(overlay), pack_key(&key, first), pack_key(&last_key, last), &pair)) > 0) {
                key = record_key_unpack(pair.key.data);
                struct record_key moved = { to, key.kind, key.position };
                struct reader value = reader_of(pair.value);
                uint64_t sequence = with_touches && key.kind != RECORD_INODE ? read_u64(&value) : SEQUENCE_NONE;

                if (!object_is_none(to))
                        r = kv_put(rows_of(overlay), pack_key(&moved, packed), pair.value);
                if (r >= 0)
                        r = touch(overlay, sequence, &moved);
                if (r >= 0)
                        r = kv_remove(rows_of(overlay), pack_key(&key, first));
                if (r < 0)
                        break;
        }
        return r;
}

int overlay_move_object(struct overlay *overlay, struct object_id from, struct object_id to) {
        return checked(overlay, move_records(overlay, from, to, false));
}

struct forwarding {
        struct overlay *overlay;
        const struct forward *forward;
};

static int forward_entry(void *context, const struct overlay_touch *touched) {
        const struct forwarding *forwarding = context;
        struct overlay_record own = { 0 };

        if (touched->key.kind != RECORD_ENTRY)
                return 0;
        int r = overlay_next_record(forwarding->overlay, &touched->key, touched->key.position, &own);
        if (r <= 0 || own.removed)
                return r;

        struct reader reader = reader_of(own.record.value);
        struct entry entry = read_entry(&reader);
        if (!object_equal(entry.child, forwarding->forward->from))
                return 0;
        return apply_record(forwarding->overlay, own.sequence,
                            &(struct change){ CHANGE_ENTRY, touched->key.object,
                                              .entry = { entry.name, .after = forwarding->forward->to } });
}

/* A transaction that names an object in an entry also touches its inode. */
static int forward_transaction(struct overlay *overlay, const struct forward *forward, uint64_t sequence) {
        struct touch_key row = touch_key_of(sequence, &(struct record_key){ forward->from, RECORD_INODE });
        struct touch_value value;
        struct bytes stored;

        int r = kv_get(rows_of(overlay), bytes_of(&row, sizeof(row)), &stored);
        if (r <= 0)
                return r;
        memcpy(&value, stored.data, sizeof(value));

        r = kv_remove(rows_of(overlay), bytes_of(&row, sizeof(row)));
        if (r >= 0)
                r = put_touch(overlay, sequence, &(struct record_key){ forward->to, RECORD_INODE }, value);
        if (r < 0)
                return r;
        return overlay_visit_touches(overlay, sequence, TOUCHED_RECORDS, forward_entry,
                                     &(struct forwarding){ overlay, forward });
}

int overlay_forward(struct overlay *overlay, const struct forward *forward, uint64_t oldest) {
        struct overlay_inode state;

        int r = overlay_get_inode(overlay, forward->to, &state);
        if (r != 0)
                return MIN(r, 0);
        r = overlay_get_inode(overlay, forward->from, &state);
        if (r <= 0)
                return r;

        state.base = forward->to;
        state.base_version = forward->data_version;
        r = overlay_put_inode(overlay, forward->from, &state);
        if (r >= 0)
                r = move_records(overlay, forward->from, forward->to, true);
        for (uint64_t sequence = oldest; r >= 0 && sequence <= state.sequence; sequence++)
                r = forward_transaction(overlay, forward, sequence);
        return checked(overlay, r);
}

int overlay_find_link(struct overlay *overlay, struct object_id child, struct link *ret) {
        uint8_t first[RECORD_KEY_SIZE], last[RECORD_KEY_SIZE];
        struct record_key key = { OBJECT_ROOT, RECORD_ENTRY };
        struct overlay_record found;
        struct kv_pair pair;
        int r;

        memset(last, 0xff, sizeof(last));
        while ((r = kv_seek(rows_of(overlay), pack_key(&key, first), bytes_of(last, sizeof(last)), &pair)) > 0) {
                key = record_key_unpack(pair.key.data);
                if (key.kind != RECORD_ENTRY) {
                        key = (struct record_key){ key.object, key.kind + 1 };
                        continue;
                }
                r = overlay_next_record(overlay, &key, key.position, &found);
                if (r <= 0)
                        break;
                struct reader reader = reader_of(found.record.value);
                struct entry entry = read_entry(&reader);
                if (!found.removed && object_equal(entry.child, child)) {
                        *ret = (struct link){ key.object, entry.name };
                        break;
                }
                key.position++;
        }
        return checked(overlay, r);
}
