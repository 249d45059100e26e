/* Shows the devices anew each second on a terminal, and once anywhere else. */
#include <inttypes.h>
#include <time.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/daemon_client.h"
#include "cli/table.h"
#include "common/units.h"

#define CLEAR_SCREEN "\033[H\033[J"

static double seconds_now(void) {
        struct timespec time;

        clock_gettime(CLOCK_MONOTONIC, &time);
        return (double) time.tv_sec + (double) time.tv_nsec / 1e9;
}

/* Of a counter, per second since the frame before; which may be NULL. */
static uint64_t rate(const json_t *device, const json_t *before, double seconds, const char *key) {
        uint64_t now = json_count_of(device, key);

        return before ? (uint64_t) ((double) (now - MIN(now, json_count_of(before, key))) / seconds) : 0;
}

static void print_heading(const json_t *status) {
        const json_t *power = json_object_get(status, "power");
        CLEANUP(free) char *pending = daemon_describe_pending(status);

        printf("On %s, knob %" PRIu64 ", %s%s; unsent: %s\n\n", json_text_of(power, "source"),
               json_count_of(power, "knob"), json_flag_of(status, "connected") ? "connected" : "not connected",
               json_flag_of(power, "metered") ? ", metered" : "", pending ?: "nothing");
}

static void add_estimates(struct table *table, const json_t *device) {
        table_add(table, "%s", json_text_of(device, "name"));
        table_add(table, "%s%s", json_text_of(device, "profile"), json_flag_of(device, "emulate") ? ", emulated" : "");
        table_add(table, "%s", json_text_of(device, "mode"));
        table_add(table, "%s", duration_format(json_count_of(device, "latency_us")).text);
        table_add(table, "%s/s", size_format(json_count_of(device, "bytes_per_second")).text);
        table_add(table, "%s", duration_format(json_count_of(device, "cost_us")).text);
        table_add(table, "%" PRIu64, json_count_of(device, "wakes"));
}

static void add_traffic(struct table *table, const json_t *device, const json_t *before, double seconds,
                        uint64_t all_reads) {
        table_add(table, "%s", json_text_of(device, "name"));
        table_add(table, "%" PRIu64, json_count_of(device, "queued_ops"));
        table_add(table, "%s/s", size_format(rate(device, before, seconds, "read_bytes")).text);
        table_add(table, "%s/s", size_format(rate(device, before, seconds, "written_bytes")).text);
        table_add(table, "%" PRIu64 "%%", 100 * json_count_of(device, "reads") / MAX(all_reads, 1));
        table_add(table, "%s", power_format(rate(device, before, seconds, "energy_uj")).text);
        table_add(table, "%s", energy_format(json_count_of(device, "energy_uj")).text);
}

static void print_frame(const json_t *status, const json_t *before, double seconds) {
        const json_t *devices = json_object_get(status, "devices");
        SCOPED(table_release) struct table estimates = {};
        SCOPED(table_release) struct table traffic = {};
        uint64_t all_reads = 0;

        for (size_t i = 0; i < json_array_size(devices); i++)
                all_reads += json_count_of(json_array_get(devices, i), "reads");

        table_add_headings(&estimates, "DEVICE|PROFILE|MODE|LATENCY|SPEED|COST|WAKES");
        table_add_headings(&traffic, "DEVICE|QUEUED|READING|WRITING|HITS|POWER|ENERGY");
        for (size_t i = 0; i < json_array_size(devices); i++) {
                const json_t *device = json_array_get(devices, i);

                if (!json_flag_of(device, "attached"))
                        continue;
                add_estimates(&estimates, device);
                add_traffic(&traffic, device,
                            json_find_named(json_object_get(before, "devices"), json_text_of(device, "name")), seconds,
                            all_reads);
        }

        print_heading(status);
        table_print(&estimates, stdout);
        putchar('\n');
        table_print(&traffic, stdout);
        puts("\nCost is that of one chunk now. Power and energy are modelled from the profiles.");
}

int command_top(const struct arguments *arguments) {
        CLEANUP(json_decref) json_t *before = NULL;
        bool on_terminal = isatty(STDOUT_FILENO);
        double before_at = 0;
        (void) arguments;

        for (;; sleep(1)) {
                CLEANUP(json_decref) json_t *status = NULL;

                int r = daemon_require_status(&status);
                if (r < 0)
                        return r;

                double now = seconds_now();
                if (on_terminal)
                        fputs(CLEAR_SCREEN, stdout);
                if (on_terminal || before)
                        print_frame(status, before, now - before_at);
                if (fflush(stdout) != 0 || (before && !on_terminal))
                        return 0;
                json_decref(before);
                before = TAKE(status);
                before_at = now;
        }
}
