/* Keeps a user's text, which may be any bytes, text wherever it is shown. The caller frees each result. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

#include "common/memory.h"

DEFINE_CLEANUP(json_t *, json_decref)

/* With control characters, and bytes that are not UTF-8, as \xNN. */
char *text_for_terminal(const char *text);
/* As one word of a shell command, quoted if need be. */
char *text_for_shell(const char *text);
/* With U+FFFD for each byte that is not UTF-8. NULL gives JSON's null. */
json_t *text_for_json(const char *text);
/* At most what JSON's integers hold here. */
json_t *count_for_json(uint64_t count);

/* A member of an object, or "" if it is not a string. Borrowed. */
const char *json_text_of(const json_t *object, const char *key);
/* A member of an object, or 0 if it is not a natural number. */
uint64_t json_count_of(const json_t *object, const char *key);
bool json_flag_of(const json_t *object, const char *key);
/* The object in an array that has this "name", borrowed; or NULL. */
const json_t *json_find_named(const json_t *array, const char *name);
/* On one line if standard output is not a terminal. */
void json_print(const json_t *value);
