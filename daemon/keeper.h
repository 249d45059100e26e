/* Looks after the caches while they are here: has those that were away caught up, decides whose records are shown,
 * keeps each stocked, and lets go of those that leave. Loop thread only.
 *
 * A cache that is not current is shown only while the server cannot be reached, and from then until it has been caught
 * up. Its index stays in use for that long even if its medium leaves, so that what is shown does not jump back. */
#pragma once

#include "daemon/callbacks.h"
#include "daemon/device_gauges.h"
#include "daemon/stocker.h"
#include "devices/cache.h"

struct keeper;

/* A cache in a slot of the device set. */
struct tenant {
        struct keeper *keeper;
        struct roster_entry *entry; /* NULL while the slot is free */
        struct attachment *cache;

        /* NULL once it is detached. */
        struct stocker *stocker;
        struct working_set *working_set;
        int claim;

        struct catch_up *catch_up; /* the request under way, or NULL */
        bool catch_up_failed;
        bool was_current, was_stocked, unwanted;
        char *trouble;
};

struct keeper_options {
        struct cache_site site; /* but for the path and the device */
        struct roster *roster;
        struct device_gauges *gauges;
        struct callbacks *callbacks;
        struct fetcher *fetcher;
        struct fragments *fragments;
        usec_t default_delay;
        /* The sources have changed, or one has been caught up. */
        void (*shifted)(void *context);
        /* Something has happened that a sync or an order may wait for. */
        void (*progressed)(void *context);
        void *context;
};

struct keeper *keeper_new(const struct keeper_options *options);
/* Shows the records again that were shown when the daemon last ended. May block. */
void keeper_start(struct keeper *keeper);
/* Starts nothing more. Before the devices are closed; and the other after. */
void keeper_stop(struct keeper *keeper);
void keeper_free(struct keeper *keeper);

const struct keeper_options *keeper_options(const struct keeper *keeper);
/* NULL unless the device is attached. */
struct tenant *keeper_tenant_of(struct keeper *keeper, const struct roster_entry *entry);
struct tenant *keeper_tenant_at(struct keeper *keeper, size_t slot);

/* Takes over a cache that has been attached, and the claim on it. NULL if all slots are taken: it takes neither then.
 */
struct tenant *keeper_admit(struct keeper *keeper, struct roster_entry *entry, struct device *device, int claim);
/* Detaches it at once. */
void keeper_dismiss(struct tenant *tenant);
/* The same if it is attached, and its records are shown no longer. */
void keeper_banish(struct keeper *keeper, struct roster_entry *entry);
/* Takes over a cache that was never admitted, to close it once that does not block. */
void keeper_discard(struct keeper *keeper, struct device *device);

enum departure { DEPARTURE_OVER, DEPARTURE_UNDER_WAY, DEPARTURE_HANGS };

/* Whether a device that was detached still has work under way on its medium. */
enum departure keeper_departure(const struct keeper *keeper, struct device_id id);

/* Its entry's charter has changed. */
void keeper_apply_charter(struct tenant *tenant);

/* The server has been reached, or lost. */
void keeper_note_connection(struct keeper *keeper);
/* After the caches have learned a change; NULL after they have started over. */
void keeper_note_batch(struct keeper *keeper, const struct batch *batch);
void keeper_note_use(struct keeper *keeper, struct object_id object);
/* Rules follow a rename of this machine's once the server has it, or before that if a person asks. */
void keeper_note_rename(struct keeper *keeper);
void keeper_follow_renames(struct keeper *keeper);

/* In daemon/tenant_status.c */

/* Whether it neither hangs nor fails to write. */
bool tenant_is_working(const struct tenant *tenant);
/* Whether all that can be done for it has been, but for writing out its queue. */
bool tenant_is_stocked(const struct tenant *tenant);
/* Whether it lacks some of its affinity, and its medium is not to blame. */
bool tenant_falls_short(const struct tenant *tenant);
/* What it lacks of its affinity, or NULL. The caller frees it. */
char *tenant_describe_shortfall(const struct tenant *tenant);
/* That, or why it is passed over, with the remedy. Borrowed until the next call. */
const char *tenant_trouble(struct tenant *tenant);
