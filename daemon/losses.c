#include "daemon/losses.h"

void loss_release(struct loss *loss) {
        free(loss->name);
        payload_unref(loss->remains);
        *loss = (struct loss){ 0 };
}

void losses_release(struct losses *losses) {
        ARRAY_FOREACH (loss, &losses->list)
                loss_release(loss);
        free(losses->list.items);
        *losses = (struct losses){ 0 };
}

void losses_move(struct losses *from, struct losses *to) {
        ARRAY_FOREACH (loss, &from->list)
                ARRAY_APPEND(&to->list, *loss);
        from->list.count = 0;
        losses_release(from);
}

struct payload *loss_read_remains(struct pack *pack, uint32_t from, uint32_t to) {
        to = pack ? MIN(to, pack_size(pack)) : 0;
        if (from >= to)
                return NULL;

        CLEANUP(payload_unref) struct payload *remains = payload_new(to - from);
        return pack_read_raw(pack, from, payload_data(remains), to - from) < 0 ? NULL : TAKE(remains);
}

struct loss loss_of_data(struct pack *pack, struct object_id file, const struct extent *extent) {
        uint32_t body = extent->journal.offset + PACK_RECORD_HEADER_SIZE;

        return (struct loss){ LOSS_OF_DATA, file, .offset = extent->offset - extent->source_offset,
                              .length = extent->source_size,
                              .remains = loss_read_remains(pack, body, body + extent->source_size) };
}
