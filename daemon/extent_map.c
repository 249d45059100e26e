#include "daemon/extent_map.h"

#include <errno.h>

#include "common/record.h"

static struct bytes key_at(struct object_id object, uint64_t position, uint8_t buffer[RECORD_KEY_SIZE]) {
        record_key_pack(&(struct record_key){ object, RECORD_EXTENT, position }, buffer);
        return bytes_of(buffer, RECORD_KEY_SIZE);
}

int extent_map_decode(struct bytes value, struct tagged_extent *ret) {
        struct reader reader = reader_of(value);
        ret->tag = read_u64(&reader);
        ret->extent = read_extent(&reader);
        return reader_finish(&reader) < 0 ? -EUCLEAN : 0;
}

int extent_map_next(struct kv *map, struct object_id object, uint64_t offset, struct tagged_extent *ret) {
        uint8_t first[RECORD_KEY_SIZE], last[RECORD_KEY_SIZE];
        struct kv_pair pair;

        int r = kv_seek(map, key_at(object, offset, first), key_at(object, POSITION_LAST, last), &pair);
        if (r <= 0)
                return r;
        r = extent_map_decode(pair.value, ret);
        return r < 0 ? r : 1;
}

static int put(struct kv *map, struct object_id object, const struct tagged_extent *tagged) {
        SCOPED(writer_release) struct writer value = { 0 };
        uint8_t key[RECORD_KEY_SIZE];

        write_u64(&value, tagged->tag);
        write_extent(&value, &tagged->extent);
        return kv_put(map, key_at(object, extent_end(&tagged->extent) - 1, key), writer_bytes(&value));
}

int extent_map_paint(struct kv *map, struct object_id object, const struct tagged_extent *painted,
                     struct tagged_extent *ret_moved) {
        uint64_t from = painted->extent.offset, to = extent_end(&painted->extent);
        struct tagged_extent old, head = { 0 };
        int r;

        for (uint64_t offset = from; offset < to; offset = extent_end(&old.extent)) {
                r = extent_map_next(map, object, offset, &old);
                if (r < 0)
                        return r;
                if (r == 0 || old.extent.offset >= to)
                        break;

                if (old.extent.offset < from)
                        head = (struct tagged_extent){ extent_clip(&old.extent, 0, from), old.tag };

                uint8_t key[RECORD_KEY_SIZE];
                struct tagged_extent tail = { extent_clip(&old.extent, to, FILE_SIZE_MAX), old.tag };
                r = tail.extent.length > 0 ? put(map, object, &tail)
                                           : kv_remove(map, key_at(object, extent_end(&old.extent) - 1, key));
                if (r < 0)
                        return r;
        }

        r = put(map, object, painted);
        if (r < 0 || head.extent.length == 0)
                return r;
        r = put(map, object, &head);
        if (r < 0)
                return r;
        *ret_moved = head;
        return 1;
}
