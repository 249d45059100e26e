#include "devices/cache_ghosts.h"

#include <errno.h>

#include "devices/cache_index.h"

#define ID_PREFIX_SIZE 8

struct ghost_key {
        uint8_t row, generation, id[ID_PREFIX_SIZE];
};

static const uint8_t state_key[] = { CACHE_ROW_GHOST };

static struct ghost_key key_of(bool generation, const struct chunk_id *id) {
        struct ghost_key key = { CACHE_ROW_GHOST, generation };

        memcpy(key.id, id->bytes, sizeof(key.id));
        return key;
}

static int drop_generation(struct kv *index, bool generation) {
        struct ghost_key first = { CACHE_ROW_GHOST, generation }, last = first;
        struct kv_pair row;
        int r;

        memset(last.id, UINT8_MAX, sizeof(last.id));
        while ((r = kv_seek(index, bytes_of(&first, sizeof(first)), bytes_of(&last, sizeof(last)), &row)) > 0 &&
               (r = kv_remove(index, row.key)) >= 0)
                continue;
        return r;
}

int cache_ghosts_add(struct kv *index, const struct chunk_id *id, uint64_t chunk_size, uint64_t cache_size) {
        SCOPED(writer_release) struct writer state = {};
        struct reader reader = {};

        int r = kv_get(index, bytes_of(state_key, sizeof(state_key)), &reader.rest);
        bool generation = r > 0 && read_bool(&reader);
        uint64_t bytes = r > 0 ? read_u64(&reader) : 0;
        if (r < 0 || reader_finish(&reader) < 0)
                return r < 0 ? r : -EUCLEAN;

        if (bytes >= cache_size / 4 * 3) {
                generation = !generation;
                bytes = 0;
                r = drop_generation(index, generation);
        }

        struct ghost_key key = key_of(generation, id);
        write_u8(&state, generation);
        write_u64(&state, bytes + chunk_size);
        if (r >= 0)
                r = kv_put(index, bytes_of(&key, sizeof(key)), bytes_of_string(""));
        return r < 0 ? r : kv_put(index, bytes_of(state_key, sizeof(state_key)), writer_bytes(&state));
}

int cache_ghosts_hold(struct kv *index, const struct chunk_id *id) {
        struct ghost_key keys[] = { key_of(false, id), key_of(true, id) };
        struct bytes value;

        return kv_get(index, bytes_of(&keys[0], sizeof(keys[0])), &value)
                       ?: kv_get(index, bytes_of(&keys[1], sizeof(keys[1])), &value);
}
