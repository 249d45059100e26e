#include <errno.h>
#include <inttypes.h>

#include "cli/command.h"
#include "cli/holdings_text.h"
#include "cli/listing.h"
#include "cli/orderer.h"
#include "cli/table.h"
#include "cli/volume_path.h"
#include "common/units.h"

static json_t *name_or_null(const json_t *holding) {
        return text_for_json(holding ? json_text_of(holding, "name") : NULL);
}

static void print_json(const char *path, json_t *whereabouts) {
        CLEANUP(free) char *reason = holdings_text_reason(whereabouts);

        listing_set_path(whereabouts, "path", bytes_of_string(path));
        json_object_set_new(whereabouts, "first", name_or_null(holdings_first(whereabouts)));
        json_object_set_new(whereabouts, "reason", text_for_json(reason));
        json_object_set_new(whereabouts, "offline_from", name_or_null(holdings_offline_source(whereabouts)));
        json_print(whereabouts);
}

static void print_totals(const char *path, const json_t *whereabouts) {
        CLEANUP(free) char *shown = text_for_terminal(path);
        uint64_t files = json_count_of(whereabouts, "files"), unsent = json_count_of(whereabouts, "unsent_bytes");

        printf("/%s: %s%" PRIu64 " file%s, %s", shown, json_flag_of(whereabouts, "incomplete") ? "at least " : "",
               files, files == 1 ? "" : "s", size_format(json_count_of(whereabouts, "bytes")).text);
        if (unsent > 0)
                printf(", of which %s is not yet sent", size_format(unsent).text);
        puts("\n");
}

static void add_forecast(struct table *table, const json_t *holding) {
        bool usable = json_flag_of(holding, "usable");

        table_add(table, "%s", usable ? json_text_of(holding, "mode") : "unusable");
        table_add(table, "%s", usable ? duration_format(json_count_of(holding, "predicted_us")).text : "-");
        table_add(table, "%s", usable ? energy_format(json_count_of(holding, "energy_uj")).text : "-");
        table_add(table, "%s", usable ? duration_format(json_count_of(holding, "cost_us")).text : "-");
}

static void print_devices(const json_t *whereabouts) {
        const json_t *devices = json_object_get(whereabouts, "devices");
        SCOPED(table_release) struct table table = {};

        table_add_headings(&table, "DEVICE|HAS|AFFINITY|MODE|TIME|ENERGY|COST");
        for (size_t i = 0; i < json_array_size(devices); i++) {
                const json_t *holding = json_array_get(devices, i);
                CLEANUP(free) char *share = holdings_text_share(whereabouts, holding);

                table_add(&table, "%s", json_text_of(holding, "name"));
                table_add(&table, "%s", share);
                table_add(&table, "%s", json_flag_of(holding, "affinity") ? "yes" : "no");
                add_forecast(&table, holding);
        }
        table_print(&table, stdout);
}

static void print_legend(const json_t *whereabouts) {
        const json_t *server = json_find_named(json_object_get(whereabouts, "devices"), "server");

        printf("\nThe figures are predicted for a read of %s; energy is modelled, and of the whole machine.\n",
               size_format(json_count_of(whereabouts, "read_size")).text);
        printf("Cost weighs them with the knob at %" PRIu64, json_count_of(whereabouts, "knob"));
        if (json_flag_of(server, "usable"))
                printf("; the server pays %s on top, as %s",
                       duration_format(json_count_of(server, "surcharge_us")).text,
                       json_flag_of(whereabouts, "metered") ? "the link is metered" : "a network can fall silent");
        puts(".");
}

static void print_verdicts(const json_t *whereabouts) {
        const json_t *first = holdings_first(whereabouts), *source = holdings_offline_source(whereabouts);
        CLEANUP(free) char *reason = holdings_text_reason(whereabouts);
        uint64_t in_journal = json_count_of(whereabouts, "journal_bytes");

        if (first)
                printf("A read tries \"%s\" first: %s.\n", json_text_of(first, "name"), reason);
        else
                printf("It cannot be read now: %s.\n", reason);
        if (in_journal > 0 && in_journal < json_count_of(whereabouts, "bytes"))
                printf("%s of it is still in the journal, which is read whatever that costs.\n",
                       size_format(in_journal).text);

        if (!source)
                puts("No cache has all of it. 'bluefs affinity add' fetches it for use offline.");
        else
                printf("All of it can be read offline from \"%s\"%s.\n", json_text_of(source, "name"),
                       json_flag_of(source, "affinity") ? "" : ", but without affinity it may be evicted");
}

int command_where(const struct arguments *arguments) {
        SCOPED(orderer_release) struct orderer orderer = {};
        CLEANUP(json_decref) json_t *whereabouts = NULL;
        CLEANUP(free) char *path = NULL;

        int r = orderer_open(&orderer);
        if (r >= 0)
                r = volume_path_resolve(orderer.mountpoint, arguments->operands.items[0], true, &path);
        if (r >= 0)
                r = orderer_give(&orderer, &(struct device_order){ ORDER_WHERE, .path = path }, &whereabouts);
        if (r < 0)
                return r;
        if (json_object_get(whereabouts, "unknown"))
                return log_failure(-ENOENT, "%s", json_text_of(whereabouts, "unknown"));

        if (arguments_option(arguments, "json")) {
                print_json(path, whereabouts);
                return 0;
        }
        print_totals(path, whereabouts);
        print_devices(whereabouts);
        print_legend(whereabouts);
        print_verdicts(whereabouts);
        return 0;
}
