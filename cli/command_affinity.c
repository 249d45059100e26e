#include <errno.h>

#include "cli/holdings_text.h"
#include "cli/json_bytes.h"
#include "cli/listing.h"
#include "cli/option_values.h"
#include "cli/orderer.h"
#include "cli/table.h"
#include "cli/volume_path.h"
#include "common/units.h"

/* A path that fails does not keep the others from their turn. */
static int change_affinity(const struct arguments *arguments, enum order_kind kind) {
        SCOPED(orderer_release) struct orderer orderer = {};
        const char *device = "local";
        int failure = 0;

        if (option_label(arguments, "device", &device) != 0)
                return EXIT_USAGE;
        int r = orderer_open(&orderer);
        if (r < 0)
                return r;

        for (size_t i = 0; i < arguments->operands.count && r != -ESRCH; i++) {
                CLEANUP(free) char *path = NULL;

                r = volume_path_resolve(orderer.mountpoint, arguments->operands.items[i], true, &path);
                if (r >= 0)
                        r = orderer_give(&orderer, &(struct device_order){ kind, device, .path = path }, NULL);
                failure = r < 0 ? r : failure;
        }
        return failure;
}

int command_affinity_add(const struct arguments *arguments) {
        return change_affinity(arguments, ORDER_PIN);
}

int command_affinity_remove(const struct arguments *arguments) {
        return change_affinity(arguments, ORDER_UNPIN);
}

/* Gives no whereabouts for a device that is away, as they cannot be known. */
static int locate(const struct orderer *orderer, const json_t *rule, const char *path, json_t **ret) {
        if (!json_flag_of(rule, "attached"))
                return 0;
        return orderer_give(orderer, &(struct device_order){ ORDER_WHERE, .path = path }, ret);
}

static json_t *describe(const json_t *rule, const char *path, const json_t *whereabouts) {
        const json_t *holding = json_find_named(json_object_get(whereabouts, "devices"), json_text_of(rule, "device"));
        json_t *item = json_pack("{sO sO sO? sO? sO? sO?}", "device", json_object_get(rule, "device"), "attached",
                                 json_object_get(rule, "attached"), "whole", json_object_get(holding, "whole"), "files",
                                 json_object_get(whereabouts, "files"), "bytes", json_object_get(whereabouts, "bytes"),
                                 "held_bytes", json_object_get(holding, "bytes"));

        listing_set_path(item, "path", bytes_of_string(path));
        return item;
}

static void add_row(struct table *table, const json_t *rule, const char *path, const json_t *whereabouts) {
        const json_t *holding = json_find_named(json_object_get(whereabouts, "devices"), json_text_of(rule, "device"));
        CLEANUP(free) char *share = holding ? holdings_text_share(whereabouts, holding) : NULL;

        table_add(table, "%s", json_text_of(rule, "device"));
        table_add(table, "%s", share ?: json_flag_of(rule, "attached") ? "path not found" : "detached");
        table_add(table, "%s", holding ? size_format(json_count_of(whereabouts, "bytes")).text : "-");
        table_add(table, "/%s", path);
}

int command_affinity_list(const struct arguments *arguments) {
        SCOPED(orderer_release) struct orderer orderer = {};
        SCOPED(table_release) struct table table = {};
        CLEANUP(json_decref) json_t *result = NULL;
        CLEANUP(json_decref) json_t *list = json_array();

        int r = orderer_open(&orderer);
        if (r < 0)
                return r;
        r = control_ask(orderer.home->path, HOME_CONTROL_SOCKET, "affinity", &result);
        if (r < 0)
                return r == -ESRCH ? daemon_complain_of_absence(orderer.home) : r;

        const json_t *rules = json_object_get(result, "rules");
        table_add_headings(&table, "DEVICE|HAS|SIZE|PATH");
        for (size_t i = 0; i < json_array_size(rules); i++) {
                const json_t *rule = json_array_get(rules, i);
                CLEANUP(free) char *path = json_get_string(rule, "path");
                CLEANUP(json_decref) json_t *whereabouts = NULL;

                if (!path)
                        continue;
                r = locate(&orderer, rule, path, &whereabouts);
                if (r < 0)
                        return r;
                json_array_append_new(list, describe(rule, path, whereabouts));
                add_row(&table, rule, path, whereabouts);
        }

        if (arguments_option(arguments, "json"))
                json_print(list);
        else if (json_array_size(list) > 0)
                table_print(&table, stdout);
        else
                puts("Nothing has affinity. 'bluefs affinity add PATH' keeps a file or a folder on this machine.");
        return 0;
}
