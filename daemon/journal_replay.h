/* Reads back the journal that an earlier run left, and cuts off what a power cut tore. May block. */
#pragma once

#include "daemon/journal_entry.h"
#include "daemon/segments.h"

/* An entry, and where it was. */
struct replayed_entry {
        struct journal_entry entry;
        struct journal_position position;
        uint32_t end;
        uint64_t checksum;
};

/* A negative result ends the replay, and is returned. */
typedef int (*replay_visitor)(void *context, const struct replayed_entry *replayed);

/* Visits the newest mark first, if there is one, and then every other entry in order. Adds each segment to segments
 * before its entries. Logs why it failed, but for -EUCLEAN: damage that no power cut explains, to transactions that are
 * not settled. */
int journal_replay(struct segments *segments, replay_visitor visit, void *context);
