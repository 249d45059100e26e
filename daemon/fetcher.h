/* Asks the server for metadata that no cache knows, once for all who need the same. Loop thread only. */
#pragma once

#include "daemon/device_set.h"

struct fetcher;

/* fetched gives each answer to the caches. */
struct fetcher *fetcher_new(struct device_set *devices, void (*fetched)(void *context, const struct batch *batch),
                            void *context);
/* After the server's device has been closed. */
void fetcher_free(struct fetcher *fetcher);

/* The list is woken once the caches have learned the answer. That may be the answer for a nearby key, in which case
 * the caller asks again. */
struct wait_list *fetcher_fetch(struct fetcher *fetcher, const struct record_key *key);
/* Of the latest answers. */
uint64_t fetcher_usual_size(const struct fetcher *fetcher);
