/* Any bytes as a member of a JSON object, in hexadecimal. */
#pragma once

#include "cli/text.h"
#include "common/ids.h"

void json_set_bytes(json_t *object, const char *key, struct bytes bytes);
/* Appends them to ret. False if the member is missing, or is not that. */
bool json_get_bytes(const json_t *object, const char *key, struct writer *ret);
/* The same as a string, which the caller frees. NULL also if a byte is NUL. */
char *json_get_string(const json_t *object, const char *key);

void json_set_cursor(json_t *object, const char *key, struct cursor cursor);
bool json_get_cursor(const json_t *object, const char *key, struct cursor *ret);
