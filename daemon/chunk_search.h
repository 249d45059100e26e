/* Reads one chunk from the cheapest device that has it, and from the next if that fails. Loop thread only. */
#pragma once

#include "common/chunker.h"
#include "daemon/device_set.h"

#define TYPICAL_READ_SIZE (2 * CHUNK_SIZE_MIN)

enum read_urgency {
        READ_DEMANDED,   /* an application waits for it */
        READ_GUESSED,    /* one probably will */
        READ_BACKGROUND, /* it is for a cache */
};

struct chunk_wish {
        struct chunk_id id;
        uint32_t size;
        enum read_urgency urgency;
        bool first;  /* it does not follow the last chunk that was read of its file */
        bool needed; /* an application or a cache waits for it, even if it began as a guess */
};

/* The usable devices that may have a chunk, in the order in which they would be asked. */
struct read_plan {
        size_t order[DEVICES_MAX], count;
        usec_t times[DEVICES_MAX]; /* predicted, by slot */
        struct ghost_hints hints;
        bool ill_timed; /* a guess should wait: it would wake a device, or go to the network while one wakes */
};

/* What the planner is told of the device in a slot, whether or not it has the chunk. */
struct device_prospect chunk_search_prospect(const struct device_set *devices, size_t slot,
                                             const struct chunk_wish *wish);
void chunk_search_plan(struct device_set *devices, const struct chunk_wish *wish, struct read_plan *ret);
/* A mere guess ends where it would come to a metered link. */
bool chunk_search_is_barred(const struct device_set *devices, const struct chunk_wish *wish, size_t slot);

/* done is called once, never from inside this call, with borrowed data; or with -ENETDOWN or -EIO. The plan must start
 * with a device that is not barred. The result lasts until then. */
struct search *chunk_search_start(struct device_set *devices, const struct chunk_wish *wish,
                                  const struct read_plan *plan,
                                  void (*done)(void *context, int result, struct payload *data), void *context);
/* Another has come to want the chunk. */
void chunk_search_note_wish(struct search *search, enum read_urgency urgency);
/* Why a plan that names no device fails. */
int chunk_search_failure(const struct device_set *devices);

/* The chunk has been of use to an application, so a device's sleep has had its price. */
void chunk_search_credit(struct device_set *devices, const struct chunk_wish *wish, const struct ghost_hints *hints);
