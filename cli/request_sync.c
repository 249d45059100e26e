/* Waits for the kernel's dirty pages, then for Wolverine, and then for the kernel's caches. */
#include <errno.h>

#include "cli/service.h"
#include "common/units.h"
#include "daemon/device_order.h"

#define STAGE_TIME_MIN (250 * MILLISECOND)

enum sync_stage { STAGE_DIRTY_PAGES, STAGE_WOLVERINE, STAGE_CACHES };

struct syncing {
        struct service *service;
        struct control_call *call; /* NULL once it has been cancelled */
        usec_t start, timeout;
        struct timer deadline;
        enum sync_stage stage;
};

static void syncing_free(struct syncing *syncing) {
        if (syncing->service->kmod)
                kmod_cancel_wait(syncing->service->kmod, syncing);
        timer_stop(&syncing->deadline);
        free(syncing);
}

static void on_cancel(void *context) {
        struct syncing *syncing = context;

        syncing->call = NULL;
        if (syncing->stage == STAGE_WOLVERINE)
                wolverine_cancel_sync(syncing->service->wolverine, syncing);
        else
                syncing_free(syncing);
}

static void on_caches_current(void *context) {
        struct syncing *syncing = context;

        control_call_answer(syncing->call, json_object());
        syncing_free(syncing);
}

static void on_deadline(void *context) {
        struct syncing *syncing = context;

        control_call_fail(syncing->call, "not in sync after %s: the kernel still %s; run sync again",
                          duration_format(syncing->timeout).text,
                          syncing->stage == STAGE_CACHES ? "caches old data" : "holds changed pages of mapped files");
        syncing_free(syncing);
}

/* Each stage gets a moment, so that one which needs no more does not take the blame. */
static usec_t time_left(const struct syncing *syncing) {
        usec_t spent = loop_now(syncing->deadline.loop) - syncing->start;

        if (syncing->timeout == USEC_NEVER)
                return USEC_NEVER;
        return syncing->timeout > spent + STAGE_TIME_MIN ? syncing->timeout - spent : STAGE_TIME_MIN;
}

static void wait_for_kernel(struct syncing *syncing, enum sync_stage stage) {
        syncing->stage = stage;
        if (syncing->timeout != USEC_NEVER)
                timer_start(&syncing->deadline, time_left(syncing));
}

/* Of the first cache that has any; or NULL. Borrowed. */
static const char *trouble_of_caches(struct wolverine *wolverine) {
        size_t count;
        CLEANUP(free) struct known_device *devices = wolverine_list_devices(wolverine, &count);

        for (size_t i = 0; i < count; i++)
                if (devices[i].trouble)
                        return devices[i].trouble;
        return NULL;
}

static void explain(struct syncing *syncing, int result) {
        const char *shortfall = result == -ENOSPC ? trouble_of_caches(syncing->service->wolverine) : NULL;
        struct wolverine_status status;

        wolverine_status(syncing->service->wolverine, &status);
        const char *why = shortfall              ? shortfall
                          : status.trouble       ? status.trouble
                          : result != -ETIMEDOUT ? strerror(-result)
                          : status.connected     ? "the work goes on; run sync again, or with a longer --timeout"
                                                 : "the server has not answered; see that it runs and can be reached";

        if (result == -ETIMEDOUT)
                control_call_fail(syncing->call, "not in sync after %s: %s", duration_format(syncing->timeout).text,
                                  why);
        else
                control_call_fail(syncing->call, "not in sync: %s", why);
}

static void on_synced(void *context, int result) {
        struct syncing *syncing = context;

        if (syncing->call && result >= 0 && syncing->service->kmod) {
                wait_for_kernel(syncing, STAGE_CACHES);
                kmod_wait_for_caches(syncing->service->kmod, on_caches_current, syncing);
                return;
        }

        if (syncing->call && result >= 0)
                control_call_answer(syncing->call, json_object());
        else if (syncing->call)
                explain(syncing, result);
        syncing_free(syncing);
}

static void ask_wolverine(void *context) {
        struct syncing *syncing = context;

        timer_stop(&syncing->deadline);
        syncing->stage = STAGE_WOLVERINE;
        wolverine_sync(syncing->service->wolverine, SYNC_EVERYTHING, time_left(syncing), on_synced, syncing);
}

void request_sync(void *context, struct control_call *call, const json_t *arguments) {
        struct service *service = context;
        struct syncing *syncing = NEW(struct syncing);
        usec_t timeout = json_count_of(arguments, "timeout_us");

        syncing->service = service;
        syncing->call = call;
        syncing->timeout = timeout > 0 ? timeout : USEC_NEVER;
        timer_init(&syncing->deadline, event_loop_interface(service->events), on_deadline, syncing);
        syncing->start = loop_now(syncing->deadline.loop);
        control_call_defer(call, on_cancel, syncing);

        if (!service->kmod) {
                ask_wolverine(syncing);
                return;
        }
        wait_for_kernel(syncing, STAGE_DIRTY_PAGES);
        kmod_write_back(service->kmod, ask_wolverine, syncing);
}
