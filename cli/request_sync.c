/* Waits for Wolverine, and then for the kernel's caches. */
#include <errno.h>

#include "cli/service.h"
#include "common/units.h"

struct syncing {
        struct service *service;
        struct control_call *call; /* NULL once it has been cancelled */
        usec_t timeout;
        struct timer deadline;
        bool waits_for_wolverine;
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
        if (syncing->waits_for_wolverine)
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

        if (syncing->waits_for_wolverine)
                return;
        control_call_fail(syncing->call,
                          "the server has every change, but after %s the kernel still caches old data; run sync again",
                          duration_format(syncing->timeout).text);
        syncing_free(syncing);
}

static void explain(struct syncing *syncing, int result) {
        struct wolverine_status status;

        wolverine_status(syncing->service->wolverine, &status);
        const char *why = status.trouble         ? status.trouble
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

        syncing->waits_for_wolverine = false;
        if (syncing->call && result >= 0 && syncing->service->kmod) {
                if (syncing->timeout != USEC_NEVER && !timer_is_running(&syncing->deadline))
                        timer_start(&syncing->deadline, SECOND);
                kmod_wait_for_caches(syncing->service->kmod, on_caches_current, syncing);
                return;
        }

        if (syncing->call && result >= 0)
                control_call_answer(syncing->call, json_object());
        else if (syncing->call)
                explain(syncing, result);
        syncing_free(syncing);
}

void request_sync(void *context, struct control_call *call, const json_t *arguments) {
        struct service *service = context;
        struct syncing *syncing = NEW(struct syncing);
        usec_t timeout = json_count_of(arguments, "timeout_us");

        syncing->service = service;
        syncing->call = call;
        syncing->timeout = timeout > 0 ? timeout : USEC_NEVER;
        syncing->waits_for_wolverine = true;
        timer_init(&syncing->deadline, event_loop_interface(service->events), on_deadline, syncing);
        if (timeout > 0)
                timer_start(&syncing->deadline, timeout);

        control_call_defer(call, on_cancel, syncing);
        wolverine_sync(service->wolverine, SYNC_EVERYTHING, syncing->timeout, on_synced, syncing);
}
