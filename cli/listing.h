/* Shows the fields that the items of answers share. */
#pragma once

#include "cli/text.h"
#include "common/codec.h"

struct time_text {
        char text[64];
};

/* In the local zone, for a person. */
struct time_text listing_time(struct timestamp time);
/* "." for the root. Not escaped. The caller frees it. */
char *listing_path(struct bytes path);

/* If the path is not UTF-8, a second member, KEY_hex, has its exact bytes. */
void listing_set_path(json_t *item, const char *key, struct bytes path);
/* Sets "time", as in RFC 3339, and "client", which is null if it is not known. */
void listing_set_origin(json_t *item, struct timestamp time, struct bytes client);
