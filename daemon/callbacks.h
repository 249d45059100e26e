/* Takes in the server's stream of changes: the caches learn them, and the observer hears of those that show. Loop
 * thread only. */
#pragma once

#include "daemon/announcer.h"
#include "daemon/interest.h"

struct callbacks {
        struct view *view;
        struct nodes *nodes;
        struct orphans *orphans;
        struct announcer *announcer;
        struct cursor cursor; /* the commit at which the committed state stands */
        struct interest *interest;
};

void callbacks_apply(struct callbacks *callbacks, const struct batch *batch);
/* The answer to a fetch. */
void callbacks_fill(struct callbacks *callbacks, const struct batch *batch);
/* The stream goes on at cursor, and what happened before is not known: all that is cached is dropped. */
void callbacks_start_over(struct callbacks *callbacks, struct cursor cursor);
/* What has changed since the cursor of a cache that is behind. */
void callbacks_catch_up(struct callbacks *callbacks, struct attachment *cache, const struct batch *batch);

/* Both are for a change of the committed state that is about to be made. Unless changed, next is only news to the
 * caches. */
void callbacks_note_inode(struct callbacks *callbacks, struct object_id id, const struct inode *next, bool changed);
void callbacks_note_collected(struct callbacks *callbacks, struct object_id base);
