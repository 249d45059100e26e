#include "daemon/overlay_checkpoint.h"

#define CHECKPOINT_FORMAT 1

/* Rows hold structures as they are in memory, so a label starts with these, in the machine's byte order. */
static const uint32_t layout[] = { CHECKPOINT_FORMAT, sizeof(struct overlay_inode), sizeof(void *) };

/* 1 and the first object from first on that has a row, or 0. */
static int next_object(struct overlay *overlay, struct object_id first, struct object_id *ret) {
        uint8_t from[RECORD_KEY_SIZE], to[RECORD_KEY_SIZE];
        struct kv_pair pair;

        record_key_pack(&(struct record_key){ first, RECORD_INODE }, from);
        memset(to, 0xff, sizeof(to));
        int r = kv_seek(spill_map_view(overlay_map(overlay)), bytes_of(from, sizeof(from)), bytes_of(to, sizeof(to)),
                        &pair);
        if (r > 0)
                *ret = record_key_unpack(pair.key.data).object;
        return r;
}

static int purge_orphans(struct overlay *overlay) {
        struct object_id id = { PRIVATE_ID_BIT };
        struct overlay_inode state;
        int r = 0;

        for (; id.value != 0 && (r = next_object(overlay, id, &id)) > 0; id.value++) {
                r = overlay_get_inode(overlay, id, &state);
                if (r > 0 && !object_is_none(state.former_id))
                        r = overlay_move_object(overlay, id, OBJECT_NONE);
                if (r < 0)
                        break;
        }
        return r;
}

struct payload *overlay_load(struct overlay *overlay) {
        CLEANUP(payload_unref) struct payload *label = spill_map_load(overlay_map(overlay));

        if (!label)
                return NULL;

        struct reader reader = reader_of(payload_bytes(label));
        if (bytes_equal(read_span(&reader, sizeof(layout)), bytes_of(layout, sizeof(layout))) && reader_more(&reader) &&
            purge_orphans(overlay) >= 0)
                return payload_slice(label, reader.rest);
        overlay_clear(overlay);
        return NULL;
}

void overlay_freeze(struct overlay *overlay, struct bytes checkpoint) {
        SCOPED(writer_release) struct writer label = { 0 };

        write_raw(&label, layout, sizeof(layout));
        write_raw(&label, checkpoint.data, checkpoint.size);
        spill_map_freeze(overlay_map(overlay), writer_bytes(&label));
}

void overlay_shrink(struct overlay *overlay) {
        struct object_id id;

        if (spill_map_has_store(overlay_map(overlay)) && overlay_failure(overlay) == 0 &&
            next_object(overlay, OBJECT_ROOT, &id) == 0)
                overlay_clear(overlay);
}
