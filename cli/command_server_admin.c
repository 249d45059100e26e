/* The server's commands that work whether or not it is running. */
#include <errno.h>
#include <inttypes.h>
#include <time.h>

#include "cli/control_client.h"
#include "cli/host_addresses.h"
#include "cli/option_values.h"
#include "cli/server_folder.h"
#include "cli/table.h"

static int choose_addresses(struct server_folder *folder, struct invitation *invitation) {
        struct address listening;

        int r = server_folder_address(folder, &listening);
        if (r < 0)
                return r;
        if (r == 0)
                return log_failure(-ENOENT,
                                   "no server has listened on %s yet, so its address is unknown; start 'bluefs server "
                                   "run' first, or give --address HOST:PORT",
                                   folder->path);

        invitation->address_count =
                host_addresses_from_outside(&listening, invitation->addresses, ELEMENTS(invitation->addresses));
        if (address_is_loopback(&invitation->addresses[0]))
                log_warning("this invitation names %s, which only this machine can reach; for another machine, the "
                            "server needs a network and --listen 0.0.0.0:%d",
                            address_format(&invitation->addresses[0]).text, DEFAULT_PORT);
        return 0;
}

int command_server_invite(const struct arguments *arguments) {
        CLEANUP(server_folder_close) struct server_folder *folder = NULL;
        struct invitation_terms terms = { .read_only = arguments_option(arguments, "read-only") };
        struct invitation invitation = { .address_count = arguments_option(arguments, "address") ? 1 : 0 };
        struct address *address = &invitation.addresses[0];

        if (option_address(arguments, "address", address) == EXIT_USAGE ||
            option_label(arguments, "volume", &terms.volume) == EXIT_USAGE ||
            option_duration(arguments, "expires", 0, &terms.lifetime) == EXIT_USAGE)
                return EXIT_USAGE;
        if (invitation.address_count > 0 && (address_is_wildcard(address) || address->port == 0))
                return usage_error("--address: %s cannot be dialled; give the name or address, and the port, at which "
                                   "the other machine reaches this one",
                                   address_format(address).text);

        int r = server_folder_open(arguments->operands.items[0], SERVER_FOLDER_EXISTING, &folder);
        if (r >= 0 && invitation.address_count == 0)
                r = choose_addresses(folder, &invitation);
        if (r >= 0)
                r = server_folder_invite(folder, &terms, &invitation);
        if (r < 0)
                return r;

        CLEANUP(free) char *line = invitation_format(&invitation);
        puts(line);
        return 0;
}

struct date_text {
        char text[32];
};

/* In local time; "-" for none. */
static struct date_text date_format(int64_t seconds) {
        struct date_text result = { "-" };
        time_t time = (time_t) seconds;
        struct tm local;

        if (seconds != 0 && localtime_r(&time, &local))
                strftime(result.text, sizeof(result.text), "%Y-%m-%d %H:%M", &local);
        return result;
}

static int64_t last_report_of(const struct client_listing *client) {
        int64_t last = 0;

        ARRAY_FOREACH (device, &client->devices)
                last = MAX(last, device->reported.seconds);
        return last;
}

static void print_clients(const struct client_list *list) {
        SCOPED(table_release) struct table table = {};

        table_add_headings(&table, "NAME|VOLUME|ACCESS|JOINED|LAST REPORT");
        ARRAY_FOREACH (client, &list->clients) {
                table_add(&table, "%s", client->name);
                table_add(&table, "%s", client->volume);
                table_add(&table, "%s", client->revoked ? "revoked" : client->read_only ? "read-only" : "read-write");
                table_add(&table, "%s", date_format(client->joined.seconds).text);
                table_add(&table, "%s", date_format(last_report_of(client)).text);
        }
        table_print(&table, stdout);
}

static json_t *describe_client(const struct client_listing *client) {
        json_t *devices = json_array();

        ARRAY_FOREACH (device, &client->devices)
                json_array_append_new(devices, json_pack("{so sI sI}", "name", text_for_json(device->name), "commit",
                                                         (json_int_t) device->cursor.commit, "reported",
                                                         (json_int_t) device->reported.seconds));

        return json_pack("{so so sb sb sI sI so}", "name", text_for_json(client->name), "volume",
                         text_for_json(client->volume), "read_only", client->read_only, "revoked", client->revoked,
                         "joined", (json_int_t) client->joined.seconds, "newest_commit",
                         (json_int_t) client->newest_commit, "devices", devices);
}

int command_server_clients(const struct arguments *arguments) {
        CLEANUP(server_folder_close) struct server_folder *folder = NULL;
        SCOPED(client_list_release) struct client_list list = {};

        int r = server_folder_open(arguments->operands.items[0], SERVER_FOLDER_EXISTING, &folder);
        if (r >= 0)
                r = admin_list_clients(folder->admin, &list);
        if (r < 0)
                return r;

        if (arguments_option(arguments, "json")) {
                CLEANUP(json_decref) json_t *clients = json_array();
                ARRAY_FOREACH (client, &list.clients)
                        json_array_append_new(clients, describe_client(client));
                json_print(clients);
        } else if (list.clients.count == 0) {
                puts("No machine has joined yet; 'bluefs server invite' lets one in.");
        } else {
                print_clients(&list);
        }
        return 0;
}

int command_server_revoke(const struct arguments *arguments) {
        CLEANUP(server_folder_close) struct server_folder *folder = NULL;
        CLEANUP(json_decref) json_t *result = NULL;
        const char *name = arguments->operands.items[1];

        int r = server_folder_open(arguments->operands.items[0], SERVER_FOLDER_EXISTING, &folder);
        if (r >= 0)
                r = admin_revoke(folder->admin, name);
        if (r >= 0 && (r = control_ask(folder->path, SERVER_CONTROL_SOCKET, "recheck-clients", &result)) == -ESRCH)
                r = 0;
        if (r < 0)
                return r;

        printf("%s is shut out. What it has already cached stays on that machine.\n", name);
        return 0;
}
