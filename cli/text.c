#include "cli/text.h"

#include <stdio.h>
#include <unistd.h>

#include "common/codec.h"

#define SHELL_SAFE "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-.,:/+@"

/* The bytes that the first character takes; 0 if it is not UTF-8. */
static size_t character_size(const char *text) {
        if ((unsigned char) *text < 0x80)
                return 1;

        for (size_t size = 2; size <= 4 && text[size - 1] != '\0'; size++) {
                CLEANUP(json_decref) json_t *valid = json_stringn(text, size);
                if (valid)
                        return size;
        }
        return 0;
}

static bool is_control(const char *text) {
        const unsigned char *bytes = (const unsigned char *) text;

        return bytes[0] < ' ' || bytes[0] == 0x7f || (bytes[0] == 0xc2 && bytes[1] < 0xa0);
}

static char *finish(struct writer *writer) {
        write_u8(writer, '\0');
        return (char *) writer->data;
}

static char *escape(const char *text, const char *also) {
        struct writer result = {};

        while (*text != '\0') {
                size_t size = character_size(text);
                if (size == 0 || is_control(text) || strchr(also, *text)) {
                        char code[sizeof("\\xff")];
                        snprintf(code, sizeof(code), "\\x%02x", (unsigned char) *text++);
                        write_raw(&result, code, strlen(code));
                } else {
                        write_raw(&result, text, size);
                        text += size;
                }
        }
        return finish(&result);
}

char *text_for_terminal(const char *text) {
        return escape(text, "");
}

char *text_for_shell(const char *text) {
        if (*text != '\0' && text[strspn(text, SHELL_SAFE)] == '\0')
                return string_format("%s", text);

        CLEANUP(free) char *shown = text_for_terminal(text);
        if (strcmp(shown, text) != 0) {
                CLEANUP(free) char *escaped = escape(text, "'\\");
                return string_format("$'%s'", escaped);
        }

        struct writer result = {};
        write_u8(&result, '\'');
        for (; *text != '\0'; text++)
                if (*text == '\'')
                        write_raw(&result, "'\\''", strlen("'\\''"));
                else
                        write_u8(&result, (uint8_t) *text);
        write_u8(&result, '\'');
        return finish(&result);
}

json_t *text_for_json(const char *text) {
        SCOPED(writer_release) struct writer valid = {};

        if (!text)
                return json_null();
        while (*text != '\0') {
                size_t size = character_size(text);
                write_raw(&valid, size > 0 ? text : "\ufffd", size > 0 ? size : strlen("\ufffd"));
                text += MAX(size, 1);
        }
        return json_string(finish(&valid));
}

json_t *count_for_json(uint64_t count) {
        return json_integer((json_int_t) MIN(count, INT64_MAX));
}

const char *json_text_of(const json_t *object, const char *key) {
        const char *text = json_string_value(json_object_get(object, key));

        return text ? text : "";
}

uint64_t json_count_of(const json_t *object, const char *key) {
        json_int_t count = json_integer_value(json_object_get(object, key));

        return count > 0 ? (uint64_t) count : 0;
}

bool json_flag_of(const json_t *object, const char *key) {
        return json_is_true(json_object_get(object, key));
}

const json_t *json_find_named(const json_t *array, const char *name) {
        for (size_t i = 0; i < json_array_size(array); i++)
                if (strcmp(json_text_of(json_array_get(array, i), "name"), name) == 0)
                        return json_array_get(array, i);
        return NULL;
}

void json_print(const json_t *value) {
        json_dumpf(value, stdout, isatty(STDOUT_FILENO) ? JSON_INDENT(2) : 0);
        putchar('\n');
}
