#include <inttypes.h>

#include "cli/command.h"
#include "cli/daemon_client.h"
#include "cli/device_table.h"
#include "cli/table.h"

static void add_if_any(struct table *table, const char *heading, const char *text) {
        if (*text == '\0')
                return;
        table_add(table, "%s", heading);
        table_add(table, "%s", text);
}

static const char *state_of_link(const json_t *status) {
        if (json_flag_of(status, "offline"))
                return "offline";
        return json_flag_of(status, "connected") ? "connected" : "not connected";
}

static void print_summary(const json_t *status) {
        SCOPED(table_release) struct table table = { .columns = 2 };
        CLEANUP(free) char *pending = daemon_describe_pending(status);
        const char *mountpoint = json_text_of(status, "mountpoint"), *trouble = json_text_of(status, "trouble");

        table_add(&table, "Folder");
        table_add(&table, "%s", *mountpoint != '\0' ? mountpoint : "unmounted; the daemon is stopping");
        table_add(&table, "Volume");
        table_add(&table, "%s, as %s%s", json_text_of(status, "volume"), json_text_of(status, "client"),
                  json_flag_of(status, "read_only") ? ", read-only" : "");
        table_add(&table, "Server");
        table_add(&table, "%s, %s", json_text_of(status, "server"), state_of_link(status));
        table_add(&table, "Unsent");
        if (pending && *trouble == '\0')
                table_add(&table, "%s, %s", pending, json_text_of(status, "waiting"));
        else
                table_add(&table, "%s", pending ? pending : "nothing");
        add_if_any(&table, "Trouble", trouble);
        add_if_any(&table, "Damage", json_text_of(status, "damage"));
        if (json_count_of(status, "conflicts") > 0) {
                table_add(&table, "Conflicts");
                table_add(&table, "%" PRIu64 "; 'bluefs conflicts' lists them", json_count_of(status, "conflicts"));
        }
        table_add(&table, "Daemon");
        table_add(&table, "pid %" PRIu64 ", home %s", json_count_of(status, "pid"), json_text_of(status, "home"));
        table_print(&table, stdout);
}

int command_status(const struct arguments *arguments) {
        CLEANUP(json_decref) json_t *status = NULL;

        int r = daemon_require_status(&status);
        if (r < 0)
                return r;

        if (arguments_option(arguments, "json")) {
                json_print(status);
                return 0;
        }
        print_summary(status);
        putchar('\n');
        device_table_print_activity(json_object_get(status, "devices"));
        return 0;
}
