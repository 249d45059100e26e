/* Looks after work that stays unsent. When changes pause it is synced, and later sealed, which gives its calls their
 * copies. The overlay is checkpointed, so that an open replays only what is new; and is rebuilt if its store fails.
 * Once all that is done, nothing wakes. Loop thread only. */
#pragma once

#include "daemon/view.h"

struct journal_upkeep;

/* Opens view->journal, and fills the new view->overlay: from its checkpoint if that fits, and else from the journal
 * alone. Logs why it failed. May block. */
int journal_upkeep_open(struct view *view, struct journal_options options);

/* rebuilt is called when an overlay that had failed answers again. */
struct journal_upkeep *journal_upkeep_new(struct loop *loop, struct view *view, void (*rebuilt)(void *context),
                                          void *context);
/* Before the devices are closed. */
void journal_upkeep_free(struct journal_upkeep *upkeep);

/* The journal has a new change, or transactions have been retired. */
void journal_upkeep_note_change(struct journal_upkeep *upkeep);

/* Whether the overlay has failed, and will be rebuilt once the journal can be read. */
bool journal_upkeep_owes_rebuild(const struct journal_upkeep *upkeep);
/* Someone needs the overlay: tries that now, unless it has just been tried. May block. */
void journal_upkeep_hurry_rebuild(struct journal_upkeep *upkeep);
