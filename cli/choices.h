/* What commands have set for a home. It is kept apart from bluefs.conf, which is the user's, and lasts. */
#pragma once

#include <stdbool.h>

struct choices {
        bool offline;
};

/* Both log why they failed. A home without the file has the defaults. A damaged file counts as offline, with a warning:
 * it may have forbidden the network. */
int choices_load(const char *home_path, struct choices *ret);
int choices_save(const char *home_path, const struct choices *choices);
