/* Tells the observer of names that have changed with no record of the change at hand, fetching what it needs to know
 * them. Loop thread only. */
#pragma once

#include "daemon/fetcher.h"
#include "daemon/nodes.h"
#include "daemon/view.h"

struct announcer;

/* idle is called when the last announcement has been made, unless that was at once. */
struct announcer *announcer_new(struct view *view, struct fetcher *fetcher, struct nodes *nodes,
                                void (*idle)(void *context), void *context);
void announcer_free(struct announcer *announcer);

/* The folder may have gained any of its entries. */
void announcer_add_entries(struct announcer *announcer, struct object_id folder);
/* Each name of the file has come to mean another node. */
void announcer_add_names(struct announcer *announcer, struct object_id file);

/* Goes on with what a failed fetch held up. Until then, that does not count as work. */
void announcer_resume(struct announcer *announcer);
bool announcer_is_idle(const struct announcer *announcer);
