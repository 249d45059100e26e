#include "cli/json_bytes.h"

#include <sodium.h>

void json_set_bytes(json_t *object, const char *key, struct bytes bytes) {
        size_t size = 2 * bytes.size + 1;
        CLEANUP(free) char *text = memory_zeroed(size, 1);

        if (bytes.size > 0)
                sodium_bin2hex(text, size, bytes.data, bytes.size);
        json_object_set_new(object, key, json_string(text));
}

bool json_get_bytes(const json_t *object, const char *key, struct writer *ret) {
        const char *text = json_string_value(json_object_get(object, key));
        size_t size = text ? strlen(text) : 0;

        if (!text || size % 2 != 0)
                return false;
        return size == 0 || sodium_hex2bin(writer_extend(ret, size / 2), size / 2, text, size, NULL, NULL, NULL) == 0;
}

char *json_get_string(const json_t *object, const char *key) {
        SCOPED(writer_release) struct writer text = {};

        if (!json_get_bytes(object, key, &text))
                return NULL;
        write_u8(&text, '\0');
        return strlen((char *) text.data) + 1 == text.size ? (char *) TAKE(text.data) : NULL;
}

void json_set_cursor(json_t *object, const char *key, struct cursor cursor) {
        SCOPED(writer_release) struct writer encoded = {};

        write_cursor(&encoded, cursor);
        json_set_bytes(object, key, writer_bytes(&encoded));
}

bool json_get_cursor(const json_t *object, const char *key, struct cursor *ret) {
        SCOPED(writer_release) struct writer encoded = {};

        if (!json_get_bytes(object, key, &encoded))
                return false;

        struct reader reader = reader_of(writer_bytes(&encoded));
        *ret = read_cursor(&reader);
        return reader_finish(&reader) == 0;
}
