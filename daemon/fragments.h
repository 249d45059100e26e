/* Brings the bytes behind extents into memory: chunks, and data records of the journal. Each is loaded once for all
 * who need it, and kept for a moment, as reads seldom end where a chunk does. Loop thread only. */
#pragma once

#include "daemon/damage_report.h"
#include "daemon/device_set.h"
#include "daemon/enode_cache.h"
#include "daemon/segments.h"

struct fragments;
struct fragment;

struct fragments *fragments_new(struct loop *loop, struct device_set *devices, struct segments *journal,
                                struct damage_report *damage);
/* Starts no more loads, and finishes those from the journal. May block. */
void fragments_stop(struct fragments *fragments);
/* After the devices have been closed, and every fragment released. */
void fragments_free(struct fragments *fragments);

/* Holds the source of an extent of the file that enode describes, and starts to load it if need be. */
struct fragment *fragments_hold(struct fragments *fragments, const struct extent *extent, const struct enode *enode);
/* Holds a chunk that is wanted for one cache. That yields to readers, and does not count as a use. */
struct fragment *fragments_hold_for_cache(struct fragments *fragments, const struct extent *extent);
/* An application has got the bytes that it was held for. */
void fragment_note_served(struct fragment *fragment);
void fragment_release(struct fragment *fragment);

/* 1 and all of its bytes, valid while it is held; 0 while it loads; or -ENETDOWN or -EIO. */
int fragment_bytes(const struct fragment *fragment, struct bytes *ret);
/* The same bytes, borrowed; or NULL. */
struct payload *fragment_payload(const struct fragment *fragment);
/* Woken when it has loaded or failed. */
struct wait_list *fragment_waiters(struct fragment *fragment);

/* Loads a chunk that nobody has asked for yet. False if there is no room for another guess now, or this one would wake
 * a device or use a metered link. */
bool fragments_guess(struct fragments *fragments, const struct extent *extent, const struct enode *enode);

/* Whether readers hold much that has been loaded, while they wait for the rest. */
bool fragments_are_crowded(const struct fragments *fragments);
/* Whether it has to come from the server. */
bool fragments_is_distant(const struct fragments *fragments, const struct extent *extent);
/* How long the cache that a guess would go to takes to come to its first byte; 0 if it would go to none. */
usec_t fragments_time_on_cache(struct fragments *fragments, const struct extent *extent);
