/* What the client of one stream holds nothing of, and is therefore not told about. It is soft state: to forget any of
 * it at any time only makes the client hear more. Loop thread only. */
#pragma once

#include <bsd/sys/tree.h>

#include "server/commit_log.h"
#include "server/commit_outline.h"

/* Runs of ids. One more, and all are forgotten. The client then mutes again what goes on changing. */
#define MUTES_MAX 65536

/* Empty when zeroed. */
struct mutes {
        RB_HEAD(mute_tree, mute) runs; /* a balanced tree, so that no choice of ids makes it slow */
        size_t count;
};

void mutes_clear(struct mutes *mutes);
bool mutes_are_empty(const struct mutes *mutes);
/* The memory that they take. */
size_t mutes_size(const struct mutes *mutes);

/* Takes in the lists of a MUTE. */
void mutes_add(struct mutes *mutes, const struct mute_lists *lists);
/* The client is being sent these items, and may keep all that they cover. */
void mutes_lift(struct mutes *mutes, struct bytes items);
/* Removes from one commit's items those that the client has no use for. What another client has newly made inside muted
 * folders is muted from then on. Items that do not decode stay as they are. */
void mutes_sift(struct mutes *mutes, const char *client, const struct commit_header *header, struct writer *items);
/* If not, the client can be sent all of the commit, with no sifting. */
bool mutes_touch(struct mutes *mutes, const struct commit_outline *outline);
/* Whether what a commit announces is certainly new to a client. */
bool mutes_may_hide(const char *client, const struct commit_header *header);
/* For such a commit. True if mutes_sift() would leave nothing of it; then this has had the same effect on the mutes. */
bool mutes_hide(struct mutes *mutes, const struct commit_outline *outline);
