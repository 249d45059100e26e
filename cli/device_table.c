#include "cli/device_table.h"

#include <inttypes.h>

#include "cli/table.h"
#include "common/units.h"

static const char *state_of(const json_t *device) {
        if (!json_flag_of(device, "attached"))
                return "detached";
        if (*json_text_of(device, "trouble") != '\0')
                return "trouble";
        return json_is_object(json_object_get(device, "fetching")) ? "fetching" : json_text_of(device, "mode");
}

static const char *kind_of(const json_t *device) {
        if (*json_text_of(device, "folder") == '\0')
                return json_text_of(device, "kind");
        return json_flag_of(device, "portable") ? "portable" : "fixed";
}

static void start_row(struct table *table, const json_t *device) {
        table_add(table, "%s", json_text_of(device, "name"));
        table_add(table, "%s", kind_of(device));
        table_add(table, "%s", state_of(device));
        table_add(table, "%s", size_format(json_count_of(device, "used")).text);
        table_add(table, "%s", size_format(json_count_of(device, "size")).text);
}

static void print_with_troubles(const struct table *table, const json_t *devices) {
        const char *gap = "\n";

        table_print(table, stdout);
        for (size_t i = 0; i < json_array_size(devices); i++) {
                CLEANUP(free) char *trouble = text_for_terminal(json_text_of(json_array_get(devices, i), "trouble"));

                if (*trouble != '\0') {
                        printf("%s%s\n", gap, trouble);
                        gap = "";
                }
        }
}

void device_table_print_activity(const json_t *devices) {
        SCOPED(table_release) struct table table = {};

        table_add_headings(&table, "DEVICE|KIND|STATE|USED|SIZE|QUEUED|READ|WRITTEN");
        for (size_t i = 0; i < json_array_size(devices); i++) {
                const json_t *device = json_array_get(devices, i);

                start_row(&table, device);
                table_add(&table, "%" PRIu64, json_count_of(device, "queued_ops"));
                table_add(&table, "%s", size_format(json_count_of(device, "read_bytes")).text);
                table_add(&table, "%s", size_format(json_count_of(device, "written_bytes")).text);
        }
        print_with_troubles(&table, devices);
}

static const char *text_or_dash(const json_t *device, const char *key) {
        const char *text = json_text_of(device, key);

        return *text != '\0' ? text : "-";
}

void device_table_print_settings(const json_t *devices) {
        SCOPED(table_release) struct table table = {};

        table_add_headings(&table, "DEVICE|KIND|STATE|USED|SIZE|DELAY|POLICY|PROFILE|FOLDER");
        for (size_t i = 0; i < json_array_size(devices); i++) {
                const json_t *device = json_array_get(devices, i);

                start_row(&table, device);
                table_add(&table, "%s", duration_format(json_count_of(device, "delay_us")).text);
                table_add(&table, "%s", text_or_dash(device, "policy"));
                table_add(&table, "%s", text_or_dash(device, "profile"));
                table_add(&table, "%s", text_or_dash(device, "folder"));
        }
        print_with_troubles(&table, devices);
}
