/* Meets one cache's affinity. A full round first counts what the rules take in, and then fetches what the cache lacks.
 * After that it follows the stream of changes, and visits only what changed. Loop thread only. */
#pragma once

#include "daemon/conveyor.h"
#include "daemon/device_order.h"

struct stocker;

struct stocker_options {
        struct loop *loop;
        struct view *view;
        struct fetcher *fetcher;
        struct fragments *fragments;
        struct attachment *cache;
        struct charter *charter; /* outlives it. It moves the rules along with what they name */
        void (*rules_moved)(void *context);
        /* It has counted, or become idle. */
        void (*progressed)(void *context);
        void *context;
};

struct stocker *stocker_new(const struct stocker_options *options);
void stocker_free(struct stocker *stocker);

/* Starts a full round, in place of any that is under way: the rules or the cache have changed. */
void stocker_restart(struct stocker *stocker);
/* The same, but only if the last round has fallen short. */
void stocker_retry(struct stocker *stocker);
/* Moves the rules along now, as far as that needs no fetch. */
void stocker_follow_rules(struct stocker *stocker);
/* After the cache has learned a change. */
void stocker_note_batch(struct stocker *stocker, const struct batch *batch);
/* The cache has lost a chunk or records, which may be pinned. */
void stocker_note_loss(struct stocker *stocker);
void stocker_note_written(struct stocker *stocker, int result);

/* What keeps the affinity from being met. All zero if it is. */
struct shortfall {
        uint64_t missing; /* bytes that the cache is known to lack */
        uint64_t excess;  /* by which all of it exceeds the cache's capacity */
        bool gaps;        /* it lacks names or maps, and so perhaps more */
        bool unwritten;   /* a burst has failed */
};

bool shortfall_is_none(const struct shortfall *shortfall);
struct shortfall stocker_shortfall(const struct stocker *stocker);
struct stock_progress stocker_progress(const struct stocker *stocker);
/* What the rules took in at the last count. */
uint64_t stocker_pinned_size(const struct stocker *stocker);
