#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "cli/control_server.h"
#include "cli/folder.h"
#include "cli/host_addresses.h"
#include "cli/option_values.h"
#include "cli/process.h"
#include "cli/server_folder.h"
#include "cli/service_manager.h"
#include "server/server.h"
#include "server/zmq_listener.h"

/* A server that has just been killed holds the lock for a moment longer. */
#define LOCK_PATIENCE SECOND

struct server_process {
        struct server_folder *folder;
        int lock;
        struct stop_signals signals;
        struct control_server *control;
        struct listener *listener;
        struct server *server;
};

static void request_recheck_clients(void *context, struct control_call *call, const json_t *arguments) {
        struct server_process *process = context;

        (void) arguments;
        server_recheck_clients(process->server);
        control_call_answer(call, json_object());
}

/* A purge goes on when its caller has gone. */
struct purging {
        struct control_call *call; /* NULL from then on */
};

static void on_purge_cancelled(void *context) {
        ((struct purging *) context)->call = NULL;
}

static void on_purged(void *context, int result, struct purge_result outcome) {
        CLEANUP(free) struct purging *purging = context;

        if (purging->call && result < 0)
                control_call_fail(purging->call, "cannot finish the purge: %s", strerror(-result));
        else if (purging->call)
                control_call_answer(purging->call,
                                    json_pack("{sIsI}", "freed", (json_int_t) outcome.freed, "unreadable_packs",
                                              (json_int_t) outcome.unreadable_packs));
}

static void request_purge(void *context, struct control_call *call, const json_t *arguments) {
        struct server_process *process = context;
        struct purging *purging = NEW(struct purging);

        purging->call = call;
        control_call_defer(call, on_purge_cancelled, purging);
        server_purge(process->server, json_count_of(arguments, "older_than_us"), on_purged, purging);
}

static const struct control_request requests[] = {
        { "purge", request_purge },
        { "recheck-clients", request_recheck_clients },
        {},
};

static void on_signal(void *events) {
        event_loop_quit(events);
}

static int lock_folder(struct server_process *process) {
        const struct server_folder *folder = process->folder;

        int r = folder_lock(folder->disk, SERVER_LOCK_FILE, LOCK_PATIENCE, &process->lock);
        if (r == -EBUSY)
                return log_failure(
                        r, "the data folder %s is in use by another server; stop that one, or name another folder",
                        folder->path);
        if (r < 0)
                return log_failure(r, "cannot lock the data folder %s (%s); it must be writable, and on a local disk",
                                   folder->path, strerror(-r));
        return 0;
}

/* The address gains its port if that was 0. */
static int start(struct server_process *process, struct address *address) {
        struct server_folder *folder = process->folder;
        struct event_loop *events = folder->events;

        struct server_settings settings;

        int r = server_folder_settings(folder, &settings);
        if (r >= 0)
                r = lock_folder(process);
        if (r >= 0)
                r = stop_signals_watch(&process->signals, events, on_signal, events);
        if (r >= 0)
                r = control_server_new(&(struct control_server_options){ events, folder->path, SERVER_CONTROL_SOCKET,
                                                                         requests, process, .admits_root = true },
                                       &process->control);
        if (r >= 0)
                r = zmq_listener_new(
                        &(struct zmq_listener_options){ events, *address, admin_secret_key(folder->admin) },
                        &process->listener);
        if (r < 0)
                return r;

        address->port = zmq_listener_port(process->listener);
        r = admin_remember_address(folder->admin, address_format(address).text);
        if (r < 0)
                return r;

        /* A process must not have one LMDB store open twice. */
        admin_close(TAKE(folder->admin));
        return server_open(
                &(struct server_options){ event_loop_interface(events), folder->disk, process->listener, settings },
                &process->server);
}

static void server_process_release(struct server_process *process) {
        control_server_free(process->control);
        server_close(process->server);
        zmq_listener_free(process->listener);
        stop_signals_release(&process->signals);
        if (process->folder)
                server_folder_close(process->folder);
        descriptor_close(&process->lock);
}

int command_server_run(const struct arguments *arguments) {
        SCOPED(server_process_release) struct server_process process = { .lock = -1 };
        struct address address = host_wildcard_address(DEFAULT_PORT);

        if (option_address(arguments, "listen", &address) == EXIT_USAGE)
                return EXIT_USAGE;

        process_prepare_to_serve();
        int r = server_folder_check_address(arguments->operands.items[0], &address);
        if (r >= 0)
                r = server_folder_open(arguments->operands.items[0], SERVER_FOLDER_MAKE, &process.folder);
        if (r >= 0 && chdir("/") < 0)
                r = log_error(-errno, "cannot leave the working directory");
        if (r >= 0)
                r = start(&process, &address);
        if (r < 0)
                return r;

        /* Whoever started the server may wait for this line. */
        dprintf(STDOUT_FILENO, "Listening on %s\n", address_format(&address).text);
        log_show_time();
        service_manager_report_ready();
        event_loop_run(process.folder->events);
        return 0;
}
