/* Flushing, detaching and forgetting a device. */
#include <errno.h>
#include <stdio.h>

#include "common/log.h"
#include "common/units.h"
#include "daemon/errand.h"

static int check_removable(struct errand *errand) {
        struct roster_entry *entry;

        int r = errand_entry(errand, &entry);
        if (r < 0)
                return r;
        errand->device = entry->id;
        if (entry == roster_at(errand->parts->roster, SLOT_SERVER))
                return errand_fail(errand, -EINVAL,
                                   "\"server\" is always there; 'bluefs offline' stops the use of the network");
        if (entry == roster_at(errand->parts->roster, SLOT_LOCAL))
                return errand_fail(
                        errand, -EINVAL,
                        "\"local\" is always there; 'bluefs device set local policy=affinity-only' empties it");
        return ERRAND_NEXT;
}

/* NULL once it is detached, however that came about. */
static struct tenant *tenant_of(const struct errand *errand) {
        return keeper_tenant_of(errand->keeper, roster_find_id(errand->parts->roster, errand->device));
}

static bool is_to_be_stocked(const struct errand *errand) {
        return errand->order->parting == PARTING_STOCKED && tenant_of(errand);
}

static int exchange(struct errand *errand) {
        return is_to_be_stocked(errand) ? errand_sync(errand, SYNC_EXCHANGE_IF_POSSIBLE) : ERRAND_NEXT;
}

/* Only a burst shows that a medium has recovered, and one that has not is not stocked. */
static int retry_medium(struct errand *errand) {
        return is_to_be_stocked(errand) && (errand->begun || !tenant_is_working(tenant_of(errand)))
                       ? errand_flush(errand)
                       : ERRAND_NEXT;
}

static int stock(struct errand *errand) {
        return is_to_be_stocked(errand) ? errand_await_stock(errand) : ERRAND_NEXT;
}

static int flush_last(struct errand *errand) {
        return errand->order->parting != PARTING_VANISHED && tenant_of(errand) ? errand_flush(errand) : ERRAND_NEXT;
}

static char *describe_what_it_lacks(const struct errand *errand, struct tenant *tenant) {
        const char *trouble = tenant_trouble(tenant), *name = tenant->entry->charter.name;
        uint64_t changes, bytes;

        journal_pending(errand->parts->callbacks->view->journal, &changes, &bytes);
        if (trouble)
                return string_format("%s", trouble);
        if (stocker_progress(tenant->stocker).busy)
                return string_format("files with affinity to \"%s\" may be missing from it; they are fetched when it "
                                     "is next attached",
                                     name);
        if (errand->sync_result < 0 && changes > 0)
                return string_format("the changes made here that the server lacks (%s) are missing from \"%s\"; they "
                                     "stay on this machine until they are sent",
                                     size_format(bytes).text, name);
        if (errand->sync_result < 0)
                return string_format(
                        "the server was not reached, so other machines' latest changes may be missing from \"%s\"",
                        name);
        return NULL;
}

static int let_go(struct errand *errand) {
        struct tenant *tenant = tenant_of(errand);

        if (tenant) {
                if (errand->order->parting != PARTING_VANISHED)
                        errand->message = describe_what_it_lacks(errand, tenant);
                log_info("the device \"%s\" is %s", tenant->entry->charter.name,
                         errand->order->parting == PARTING_VANISHED ? "gone" : "detached");
                keeper_dismiss(tenant);
        }
        return errand->order->parting == PARTING_VANISHED ? ERRAND_DONE : ERRAND_NEXT;
}

static int await_departure(struct errand *errand) {
        enum departure departure = keeper_departure(errand->keeper, errand->device);

        if (departure == DEPARTURE_HANGS)
                return errand_fail(errand, -ETIMEDOUT,
                                   "\"%s\" is detached, but its medium does not answer and is still open; unplug it, "
                                   "nothing is lost by that",
                                   errand->order->device);
        return departure == DEPARTURE_OVER ? ERRAND_NEXT : errand_pause(errand);
}

const errand_step steps_to_detach[] = { check_removable, exchange, retry_medium,    stock,
                                        flush_last,      let_go,   await_departure, NULL };

static int flush_any(struct errand *errand) {
        struct tenant *tenant;

        if (strcmp(errand->order->device, roster_at(errand->parts->roster, SLOT_SERVER)->charter.name) == 0) {
                int r = errand_sync(errand, SYNC_SEND_IF_POSSIBLE);
                return r > 0 && errand->sync_result < 0
                               ? errand_fail(errand, errand->sync_result,
                                             "the server has not taken all changes; 'bluefs status' says why")
                               : r;
        }

        int r = errand_flush(errand);
        if (r <= 0 || (r = errand_tenant(errand, &tenant)) < 0)
                return r;
        if (errand->result >= 0 && (errand->result = cache_condition(tenant->cache->device).write_error) == 0)
                return ERRAND_NEXT;
        return errand_fail(errand, errand->result, "%s",
                           tenant_trouble(tenant) ?: "the write has failed; see the log, and try again");
}

const errand_step steps_to_flush[] = { flush_any, NULL };

static int banish(struct errand *errand) {
        struct roster_entry *entry = roster_find_id(errand->parts->roster, errand->device);
        struct device departed = { .id = errand->device };

        /* A cursor at no commit keeps no history on the server. */
        memcpy(departed.name, entry->charter.name, sizeof(departed.name));
        remote_report_cursor(device_set_server(errand->parts->callbacks->view->devices), &departed, (struct cursor){});
        keeper_banish(errand->keeper, entry);
        entry->forgotten = true;
        entry->shown = false;
        while (entry->charter.rules.count > 0)
                charter_remove_rule(&entry->charter, 0);
        return ERRAND_NEXT;
}

static int erase(struct errand *errand) {
        struct roster_entry *entry = roster_find_id(errand->parts->roster, errand->device);

        /* It has been attached again meanwhile. */
        if (!entry || !entry->forgotten || errand_has_rival(errand))
                return ERRAND_DONE;
        if (errand_begins(errand))
                return errand_probe(errand, PROBE_ERASE, entry->folder, NULL);

        (void) cache_remove_index(errand->parts->site.home, errand->device);
        if (errand->result >= 0)
                roster_remove(errand->parts->roster, entry);
        else if (errand->result == -ENOMEDIUM || errand->result == -ENOENT)
                /* Its folder may hold another device by now. */
                errand->message = string_format("its medium is not there, so its files stay; if it turns up, delete "
                                                "the folder " DEVICE_FOLDER " on it");
        else
                errand->message =
                        string_format("its files could not be removed from %s (%s); delete the folder " DEVICE_FOLDER
                                      " on its medium",
                                      entry->folder, strerror(-errand->result));
        return ERRAND_NEXT;
}

const errand_step steps_to_forget[] = { check_removable,    banish, errand_save_roster, await_departure, erase,
                                        errand_save_roster, NULL };
