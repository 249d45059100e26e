#include "devices/radio.h"

#include <string.h>

#include "common/log.h"
#include "common/memory.h"
#include "devices/network_way.h"
#include "devices/wifi_power.h"

/* nl80211 has no event for a change of this setting, so a reader has it asked for again now and then. */
#define FINDINGS_LIFETIME MINUTE

struct findings {
        struct network_way way;
        int saving;      /* as wifi_power_saving() gives it */
        unsigned held;   /* the interface whose power saving this daemon has turned off; or 0 */
        int hold_result; /* of the last try */
};

struct radio {
        struct radio_options options;
        struct power_probe probe;
        struct address server;
        struct findings known;
        usec_t known_at;
        bool wants_hold, is_due, is_busy;
        struct worker *worker;

        /* The worker's, while it is busy. */
        struct job job;
        struct address job_server;
        bool job_holds;
        struct findings found;
};

static void survey(struct findings *findings, const struct address *server, bool hold) {
        findings->way = network_way_to(server);

        unsigned wifi = findings->way.wifi;
        if (findings->held != 0 && (!hold || findings->held != wifi)) {
                (void) wifi_power_set_saving(findings->held, true);
                findings->held = 0;
        }
        findings->saving = wifi != 0 ? wifi_power_saving(wifi) : -1;
        if (hold && findings->saving > 0) {
                findings->hold_result = wifi_power_set_saving(wifi, false);
                findings->held = findings->hold_result >= 0 ? wifi : 0;
        }
}

static void run_survey(struct job *job) {
        struct radio *radio = CONTAINER_OF(job, struct radio, job);

        survey(&radio->found, &radio->job_server, radio->job_holds);
}

static void start_survey(struct radio *radio) {
        radio->is_due = radio->is_busy;
        if (radio->is_busy)
                return;

        radio->is_busy = true;
        radio->job_server = radio->server;
        radio->job_holds = radio->wants_hold;
        radio->found = radio->known;
        if (!radio->worker)
                radio->worker = worker_new(radio->options.loop, "radio");
        worker_submit(radio->worker, &radio->job);
}

static void finish_survey(struct job *job) {
        struct radio *radio = CONTAINER_OF(job, struct radio, job);
        bool differs = strcmp(radio->found.way.profile, radio->known.way.profile) != 0;

        if (radio->found.hold_result < 0 && radio->known.hold_result >= 0)
                log_warning("cannot turn Wi-Fi power saving off (%s); give bluefs CAP_NET_ADMIN, or remove "
                            "control_wifi_power from bluefs.conf",
                            strerror(-radio->found.hold_result));
        radio->known = radio->found;
        radio->known_at = loop_now(radio->options.loop);
        radio->is_busy = false;
        if (radio->is_due)
                start_survey(radio);
        if (differs && radio->options.changed)
                radio->options.changed(radio->options.context);
}

/* With power saving on, the driver decides from moment to moment, and does not tell. */
static enum power_report read_state(struct power_probe *probe) {
        struct radio *radio = CONTAINER_OF(probe, struct radio, probe);

        if (radio->known.way.wifi != 0 && !radio->is_busy &&
            loop_now(radio->options.loop) - radio->known_at >= FINDINGS_LIFETIME)
                start_survey(radio);
        return radio->known.saving == 0 ? POWER_AWAKE : POWER_UNTOLD;
}

static bool hold_awake(struct power_probe *probe, bool hold) {
        struct radio *radio = CONTAINER_OF(probe, struct radio, probe);

        if (hold && (!radio->options.may_control || radio->known.saving <= 0 || radio->known.hold_result < 0))
                return false;
        radio->wants_hold = hold;
        start_survey(radio);
        return true;
}

static void keep(__attribute__((unused)) struct power_probe *probe) {
}

struct radio *radio_new(const struct radio_options *options, const struct address *server) {
        struct radio *radio = NEW(struct radio);

        *radio = (struct radio){ *options,
                                 { read_state, hold_awake, keep },
                                 *server,
                                 .known_at = loop_now(options->loop),
                                 .job = { run_survey, finish_survey } };
        survey(&radio->known, server, false);
        return radio;
}

void radio_free(struct radio *radio) {
        radio->options.changed = NULL;
        radio->is_due = false;
        worker_free(radio->worker);
        if (radio->known.held != 0)
                (void) wifi_power_set_saving(radio->known.held, true);
        free(radio);
}

void radio_recheck(struct radio *radio, const struct address *server) {
        radio->server = *server;
        start_survey(radio);
}

const char *radio_profile(const struct radio *radio) {
        return radio->known.way.profile;
}

struct power_probe *radio_probe(struct radio *radio) {
        return &radio->probe;
}
