#include "server/schema.h"

#include <assert.h>
#include <endian.h>

struct row_key row_key_of(enum table table, struct volume_id volume) {
        struct row_key key = { { table }, 1 };
        uint32_t packed = htobe32(volume.value);

        if (table >= TABLE_VOLUME)
                row_key_add(&key, &packed, sizeof(packed));
        return key;
}

struct row_key row_key_of_setting(const char *name) {
        struct row_key key = { { TABLE_SETTING }, 1 };

        row_key_add(&key, name, strlen(name));
        return key;
}

void row_key_add(struct row_key *key, const void *data, size_t size) {
        assert(size <= sizeof(key->bytes) - key->size);
        memcpy(key->bytes + key->size, data, size);
        key->size += size;
}

void row_key_add_number(struct row_key *key, uint64_t number) {
        uint64_t packed = htobe64(number);

        row_key_add(key, &packed, sizeof(packed));
}

uint64_t row_key_number(const uint8_t *bytes) {
        uint64_t packed;

        memcpy(&packed, bytes, sizeof(packed));
        return be64toh(packed);
}
