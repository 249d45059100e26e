/* One order, on its way through a list of steps.
 *
 * A step is run again and again until it is over, and looks its device up anew each time, as that may vanish. It gives
 * 0 while it waits, ERRAND_NEXT when it is over, ERRAND_DONE to end the order early, or an error by errand_fail(). */
#pragma once

#include "daemon/errands.h"
#include "devices/cache_probe.h"

enum { ERRAND_NEXT = 1, ERRAND_DONE };

struct errand;

typedef int (*errand_step)(struct errand *errand);

struct errand {
        struct errands *errands;
        struct keeper *keeper;
        const struct keeper_options *parts;
        struct device_order *order;
        const errand_step *step; /* in a list that ends with NULL */
        char *message;
        TAILQ_ENTRY(errand) link;

        /* Of the step under way. While it is waiting, it is not run. */
        size_t next_slot;
        bool begun, waiting;
        usec_t began;
        int result;
        struct waiter waiter;
        struct timer pause;
        bool syncing;

        struct device_id device;
        struct cache_probe *probe; /* or NULL */
        struct probe_findings findings;
        struct device *loading; /* or NULL */
        int claim;              /* or -1 */

        struct object_id object;
        int sync_result;
        bool added_rule;
        struct charter *earlier; /* to go back to; or NULL */
        struct survey *survey;   /* or NULL */
};

/* In daemon/errands.c */

__attribute__((format(printf, 2, 3))) void errand_say(struct errand *errand, const char *format, ...);
/* Sets the message, and yields error. A macro, so that an analyzer sees that. */
#define errand_fail(errand, error, ...) (errand_say(errand, __VA_ARGS__), (error))
/* True the first time in each step. */
bool errand_begins(struct errand *errand);
/* Ends a wait, with errand->result. context is the errand. */
void errand_wake(void *context, int result);
/* Runs the step again after a while. */
int errand_pause(struct errand *errand);
/* Its findings are in errand->findings when the step is next run. */
int errand_probe(struct errand *errand, enum probe_task task, const char *folder, const struct charter *charter);
/* Whether another errand is attaching the same device. */
bool errand_has_rival(const struct errand *errand);
struct uploader *errand_uploader(const struct errand *errand);

/* 0 if the order names no profile, or one for this kind of device; else it fails. */
int errand_check_profile(struct errand *errand, enum profile_kind kind);

/* The order's device. These two give 0, or fail. */
int errand_entry(struct errand *errand, struct roster_entry **ret);
int errand_tenant(struct errand *errand, struct tenant **ret);

/* Steps that several kinds share. The first never fails, and leaves errand->sync_result. */
int errand_sync(struct errand *errand, enum sync_goal goal);
int errand_await_stock(struct errand *errand);
/* Leaves the burst's result in errand->result. */
int errand_flush(struct errand *errand);
int errand_save_roster(struct errand *errand);

/* daemon/errand_attach.c */
extern const errand_step steps_to_add[], steps_to_attach[];
/* daemon/errand_detach.c */
extern const errand_step steps_to_detach[], steps_to_flush[], steps_to_forget[];
/* daemon/errand_charter.c */
extern const errand_step steps_to_set[], steps_to_pin[], steps_to_unpin[];

/* daemon/errand_where.c */
extern const errand_step steps_to_locate[];
/* Sets errand->object. */
int errand_resolve_path(struct errand *errand);
/* Fills in the order's whereabouts. */
int errand_survey(struct errand *errand);
/* Accepts NULL. */
void survey_free(struct survey *survey);
