#include "cli/command.h"
#include "cli/inquirer.h"
#include "cli/listing.h"
#include "cli/table.h"

static const char *const kind_words[CONFLICT_KIND_LAST + 1] = {
        [CONFLICT_EDIT] = "edit",     [CONFLICT_NAME] = "name",   [CONFLICT_DELETE] = "delete",
        [CONFLICT_RENAME] = "rename", [CONFLICT_CYCLE] = "cycle", [CONFLICT_DROPPED] = "dropped",
};

static json_t *describe(const struct listed_conflict *conflict) {
        json_t *item = json_object();

        listing_set_path(item, "path", conflict->path);
        if (conflict->copy.size > 0)
                listing_set_path(item, "copy", conflict->copy);
        else
                json_object_set_new(item, "copy", json_null());
        json_object_set_new(item, "kind", json_string(kind_words[conflict->kind]));
        listing_set_origin(item, conflict->time, conflict->client);
        return item;
}

static void add_row(struct table *table, const struct listed_conflict *conflict) {
        CLEANUP(free) char *path = listing_path(conflict->path);
        CLEANUP(free) char *copy = listing_path(conflict->copy);

        table_add(table, "%s", path);
        table_add(table, "%s", kind_words[conflict->kind]);
        table_add(table, "%.*s", (int) conflict->client.size, conflict->client.data);
        table_add(table, "%s", listing_time(conflict->time).text);
        table_add(table, "%s", conflict->copy.size > 0 ? copy : "-");
}

int command_conflicts(const struct arguments *arguments) {
        SCOPED(inquirer_release) struct inquirer inquirer = {};
        SCOPED(table_release) struct table table = {};
        CLEANUP(json_decref) json_t *list = json_array();
        struct answer answer = { .more = true };

        int r = inquirer_open(&inquirer);
        if (r < 0)
                return r;

        table_add_headings(&table, "PATH|KIND|CLIENT|TIME|COPY");
        while (answer.more) {
                r = inquirer_ask(&inquirer, &(struct inquiry){ INQUIRY_CONFLICTS, .from = answer.next }, &answer);
                if (r < 0)
                        return r;
                for (struct reader rest = reader_of(answer.items); reader_more(&rest);) {
                        struct listed_conflict conflict = read_listed_conflict(&rest);

                        json_array_append_new(list, describe(&conflict));
                        add_row(&table, &conflict);
                }
        }

        if (arguments_option(arguments, "json"))
                json_print(list);
        else if (json_array_size(list) == 0)
                puts("No conflicts.");
        else
                table_print(&table, stdout);
        return 0;
}
