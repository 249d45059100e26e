#include <errno.h>
#include <inttypes.h>

#include "cli/command.h"
#include "cli/inquirer.h"
#include "cli/listing.h"
#include "cli/table.h"
#include "cli/volume_path.h"
#include "common/units.h"

static json_t *describe(const struct listed_version *version) {
        json_t *item =
                json_pack("{sI sI}", "version", (json_int_t) version->number, "size", (json_int_t) version->size);

        listing_set_origin(item, version->time, version->client);
        return item;
}

static void add_row(struct table *table, const struct listed_version *version) {
        table_add(table, "%" PRIu64, version->number);
        table_add(table, "%s", listing_time(version->time).text);
        table_add(table, "%s", size_format(version->size).text);
        table_add(table, "%.*s", (int) version->client.size, version->client.data);
}

int command_history(const struct arguments *arguments) {
        SCOPED(inquirer_release) struct inquirer inquirer = {};
        SCOPED(table_release) struct table table = {};
        CLEANUP(json_decref) json_t *list = json_array();
        CLEANUP(free) char *inside = NULL;
        const char *path = arguments->operands.items[0];
        struct answer answer = { .more = true };

        int r = inquirer_open(&inquirer);
        if (r >= 0)
                r = volume_path_resolve(inquirer.mountpoint, path, true, &inside);
        if (r < 0)
                return r;

        table_add_headings(&table, "VERSION|TIME|SIZE|CLIENT");
        while (answer.more) {
                struct inquiry inquiry = { INQUIRY_HISTORY, .path = bytes_of_string(inside), .from = answer.next };

                r = inquirer_ask(&inquirer, &inquiry, &answer);
                if (r < 0)
                        return r;
                for (struct reader rest = reader_of(answer.items); reader_more(&rest);) {
                        struct listed_version version = read_listed_version(&rest);

                        json_array_append_new(list, describe(&version));
                        add_row(&table, &version);
                }
        }

        if (answer.finding == FINDING_FOLDER)
                return log_failure(-EISDIR,
                                   "%s is a folder, which has no versions; name a file in it, or bring back what was "
                                   "deleted with 'bluefs restore'",
                                   path);
        if (json_array_size(list) == 0)
                return log_failure(-ENOENT,
                                   "the server knows no file that has had the path %s; check the spelling, or its "
                                   "history has expired",
                                   path);
        if (arguments_option(arguments, "json"))
                json_print(list);
        else
                table_print(&table, stdout);
        return 0;
}
