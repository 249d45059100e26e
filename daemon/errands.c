#include <errno.h>
#include <stdarg.h>

#include "daemon/errand.h"

#define PAUSE (100 * MILLISECOND)

struct errands {
        struct keeper *keeper;
        struct syncs *syncs;
        struct uploader *uploader;
        TAILQ_HEAD(, errand) open;
        ARRAY(struct cache_probe *) probes; /* that no errand needs any more */
        struct timer review;                /* steps run from a timer, so that no done is called from deep inside */
};

static const errand_step *const steps[] = {
        [ORDER_ADD] = steps_to_add,     [ORDER_ATTACH] = steps_to_attach, [ORDER_DETACH] = steps_to_detach,
        [ORDER_FLUSH] = steps_to_flush, [ORDER_FORGET] = steps_to_forget, [ORDER_SET] = steps_to_set,
        [ORDER_PIN] = steps_to_pin,     [ORDER_UNPIN] = steps_to_unpin,   [ORDER_WHERE] = steps_to_locate,
};

void errands_reconsider(struct errands *errands) {
        if (!TAILQ_EMPTY(&errands->open))
                timer_start_within(&errands->review, 0);
}

void errand_say(struct errand *errand, const char *format, ...) {
        va_list arguments;

        va_start(arguments, format);
        char *message = string_vformat(format, arguments);
        va_end(arguments);
        free(errand->message);
        errand->message = message;
}

bool errand_begins(struct errand *errand) {
        bool begun = errand->begun;

        errand->begun = true;
        return !begun;
}

void errand_wake(void *context, int result) {
        struct errand *errand = context;

        errand->waiting = false;
        errand->result = result;
        errands_reconsider(errand->errands);
}

static void on_woken(struct waiter *waiter, int result) {
        errand_wake(CONTAINER_OF(waiter, struct errand, waiter), result);
}

static void on_pause_ended(void *context) {
        errands_reconsider(((struct errand *) context)->errands);
}

int errand_pause(struct errand *errand) {
        timer_start_within(&errand->pause, PAUSE);
        return 0;
}

static void on_probed(void *context, const struct probe_findings *findings) {
        struct errand *errand = context;

        charter_release(&errand->findings.charter);
        errand->findings = *findings;
        errand->findings.charter = findings->charter.profile ? charter_copy(&findings->charter) : (struct charter){};
        errand_wake(errand, findings->result);
}

static void drop_probe(struct errand *errand) {
        if (!errand->probe)
                return;
        cache_probe_drop(errand->probe);
        ARRAY_APPEND(&errand->errands->probes, TAKE(errand->probe));
}

int errand_probe(struct errand *errand, enum probe_task task, const char *folder, const struct charter *charter) {
        struct cache_site site = errand->parts->site;

        site.path = folder;
        site.device = errand->device;
        drop_probe(errand);
        errand->probe = cache_probe_start(&site, task, charter, on_probed, errand);
        errand->waiting = true;
        return 0;
}

bool errand_has_rival(const struct errand *errand) {
        const struct errand *other;

        TAILQ_FOREACH (other, &errand->errands->open, link)
                if (other != errand && other->claim >= 0 && other->device.value == errand->device.value)
                        return true;
        return false;
}

struct uploader *errand_uploader(const struct errand *errand) {
        return errand->errands->uploader;
}

int errand_check_profile(struct errand *errand, enum profile_kind kind) {
        CLEANUP(free) char *problem = device_gauges_check_profile(errand->order->profile ?: "", kind);

        return problem ? errand_fail(errand, -EINVAL, "%s", problem) : 0;
}

int errand_entry(struct errand *errand, struct roster_entry **ret) {
        *ret = roster_find_name(errand->parts->roster, errand->order->device);
        if (!*ret)
                return errand_fail(errand, -ENOENT,
                                   "there is no device \"%s\" here; 'bluefs device list' shows the names",
                                   errand->order->device);
        return 0;
}

int errand_tenant(struct errand *errand, struct tenant **ret) {
        struct roster_entry *entry;

        int r = errand_entry(errand, &entry);
        if (r < 0)
                return r;
        if (entry == roster_at(errand->parts->roster, SLOT_SERVER))
                return errand_fail(errand, -EINVAL, "the server holds everything; name a cache, such as \"local\"");
        *ret = keeper_tenant_of(errand->keeper, entry);
        if (!*ret)
                return errand_fail(errand, -ENODEV,
                                   "the device \"%s\" is not attached; plug it in, or run 'bluefs device attach PATH'",
                                   entry->charter.name);
        return 0;
}

static void on_synced(void *context, int result) {
        struct errand *errand = context;

        errand->syncing = false;
        errand->sync_result = result;
        errand_wake(errand, result);
}

int errand_sync(struct errand *errand, enum sync_goal goal) {
        if (!errand_begins(errand))
                return ERRAND_NEXT;
        errand->syncing = errand->waiting = true;
        syncs_start(errand->errands->syncs, goal, USEC_NEVER, on_synced, errand);
        return 0;
}

int errand_await_stock(struct errand *errand) {
        struct tenant *tenant;

        int r = errand_tenant(errand, &tenant);
        if (r < 0)
                return r;
        if (errand_begins(errand))
                stocker_retry(tenant->stocker);
        return tenant_is_stocked(tenant) ? ERRAND_NEXT : 0;
}

int errand_flush(struct errand *errand) {
        struct tenant *tenant;

        int r = errand_tenant(errand, &tenant);
        if (r < 0 || !errand_begins(errand))
                return r < 0 ? r : ERRAND_NEXT;

        device_set_flush(tenant->cache);
        errand->result = 0;
        errand->waiting = write_queue_await(tenant->cache->queue, &errand->waiter);
        return errand->waiting ? 0 : ERRAND_NEXT;
}

int errand_save_roster(struct errand *errand) {
        if (errand_begins(errand)) {
                errand->waiting = true;
                roster_save(errand->parts->roster, &errand->waiter);
                return 0;
        }
        if (errand->result < 0)
                return errand_fail(errand, errand->result,
                                   "this has taken effect, but cannot be stored in the home (%s); see that its disk is "
                                   "writable and has room, and try again",
                                   strerror(-errand->result));
        return ERRAND_NEXT;
}

static void errand_free(struct errand *errand) {
        struct media *media = errand->parts->site.media;

        errand->order->errand = NULL;
        if (errand->syncing)
                syncs_cancel(errand->errands->syncs, errand);
        TAILQ_REMOVE(&errand->errands->open, errand, link);
        waiter_cancel(&errand->waiter);
        timer_stop(&errand->pause);
        drop_probe(errand);
        survey_free(errand->survey);
        if (errand->loading)
                keeper_discard(errand->keeper, errand->loading);
        if (errand->claim >= 0)
                media->release(media, errand->claim);
        if (errand->earlier)
                charter_release(errand->earlier);
        free(errand->earlier);
        charter_release(&errand->findings.charter);
        free(errand->message);
        free(errand);
}

static void finish(struct errand *errand, int result) {
        CLEANUP(free) char *message = TAKE(errand->message);
        struct device_order *order = errand->order;

        errand_free(errand);
        order->done(order, result, message);
}

/* 0 while it waits. */
static int advance(struct errand *errand) {
        while (!errand->waiting) {
                int r = *errand->step ? (*errand->step)(errand) : ERRAND_DONE;
                if (r != ERRAND_NEXT)
                        return r;
                errand->step++;
                errand->begun = false;
                errand->began = loop_now(errand->parts->site.loop);
        }
        return 0;
}

static void free_probes(struct errands *errands, bool all) {
        size_t kept = 0;

        ARRAY_FOREACH (probe, &errands->probes)
                if (all || cache_probe_has_ended(*probe))
                        cache_probe_free(*probe);
                else
                        errands->probes.items[kept++] = *probe;
        errands->probes.count = kept;
}

static void on_review(void *context) {
        struct errands *errands = context;
        struct errand *errand;

        TAILQ_FOREACH (errand, &errands->open, link) {
                int r = advance(errand);
                if (r != 0) {
                        /* Its done may start or cancel others, so they get a review of their own. */
                        finish(errand, MIN(r, 0));
                        errands_reconsider(errands);
                        break;
                }
        }
        free_probes(errands, false);
}

void errands_start(struct errands *errands, struct device_order *order) {
        const struct keeper_options *parts = keeper_options(errands->keeper);
        struct errand *errand = order->errand = NEW(struct errand);

        *errand = (struct errand){ errands,
                                   errands->keeper,
                                   parts,
                                   order,
                                   steps[order->kind],
                                   .began = loop_now(parts->site.loop),
                                   .waiter = { on_woken },
                                   .claim = -1 };
        timer_init(&errand->pause, parts->site.loop, on_pause_ended, errand);
        TAILQ_INSERT_TAIL(&errands->open, errand, link);
        errands_reconsider(errands);
}

void errands_cancel(struct device_order *order) {
        if (!order->errand)
                return;
        errands_reconsider(order->errand->errands);
        errand_free(order->errand);
}

struct errands *errands_new(struct keeper *keeper, struct syncs *syncs, struct uploader *uploader) {
        struct errands *errands = NEW(struct errands);

        *errands = (struct errands){ keeper, syncs, uploader };
        TAILQ_INIT(&errands->open);
        timer_init(&errands->review, keeper_options(keeper)->site.loop, on_review, errands);
        return errands;
}

void errands_free(struct errands *errands) {
        for (struct errand *errand; (errand = TAILQ_FIRST(&errands->open));)
                finish(errand, errand_fail(errand, -ECANCELED, "the daemon has ended; mount again, and repeat this"));
        timer_stop(&errands->review);
        free_probes(errands, true);
        free(errands->probes.items);
        free(errands);
}
