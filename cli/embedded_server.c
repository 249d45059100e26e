#include "cli/embedded_server.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/control_socket.h"
#include "cli/enrol.h"
#include "cli/folder.h"
#include "cli/host_addresses.h"
#include "cli/server_folder.h"
#include "cli/service_manager.h"
#include "common/log.h"

#define THIS_PROGRAM "/proc/self/exe"
/* For the server of a daemon that was killed to finish, and for this one to. */
#define END_PATIENCE (10 * SECOND)

struct embedded_server {
        pid_t pid;
        int log; /* its standard error */
        struct watch *watch;
        struct address address;
};

/* False once the server has closed its end. */
static bool relay_log(struct embedded_server *server) {
        char block[4096];
        ssize_t size;

        while ((size = read(server->log, block, sizeof(block))) > 0)
                fwrite(block, 1, (size_t) size, stderr);
        return size < 0;
}

static void on_log(void *context) {
        struct embedded_server *server = context;

        if (relay_log(server))
                return;
        watch_free(TAKE(server->watch));
        log_warning("the server has ended, so changes wait in the journal; run 'bluefs unmount', then 'bluefs up'");
}

__attribute__((noreturn)) static void become_server(pid_t parent, const char *const words[], int output, int log) {
        /* In a session of its own, a signal from the terminal does not stop it before the daemon has sent its work. */
        setsid();
        service_manager_leave();
        if (prctl(PR_SET_PDEATHSIG, SIGTERM) == 0 && getppid() == parent && dup2(output, STDOUT_FILENO) >= 0 &&
            dup2(log, STDERR_FILENO) >= 0) {
                execv(words[0], (char *const *) words);
                execv(THIS_PROGRAM, (char *const *) words);
        }
        _exit(EXIT_FAILURE);
}

/* Gives the read end of its standard output. */
static int spawn(struct embedded_server *server, const char *folder) {
        CLEANUP(free) char *program = realpath(THIS_PROGRAM, NULL);
        struct address_text listen = address_format(&server->address);
        const char *words[] = {
                program ? program : THIS_PROGRAM, "server", "run", folder, "--listen", listen.text, NULL
        };
        int output[2] = { -1, -1 }, log[2] = { -1, -1 };
        pid_t parent = getpid();

        server->pid = pipe2(output, O_CLOEXEC) == 0 && pipe2(log, O_CLOEXEC) == 0 ? fork() : -1;
        if (server->pid == 0)
                become_server(parent, words, output[1], log[1]);

        int r = server->pid < 0 ? log_error(-errno, "cannot start the server") : output[0];
        if (r < 0)
                descriptor_close(&output[0]);
        descriptor_close(&output[1]);
        descriptor_close(&log[1]);
        server->log = log[0];
        if (server->log >= 0)
                fcntl(server->log, F_SETFL, O_NONBLOCK);
        return r;
}

/* It prints one line when it listens. */
static int wait_until_listening(struct embedded_server *server, int output) {
        struct pollfd ends[] = { { output, POLLIN }, { server->log, POLLIN } };
        char line[1024];
        int status = 0;

        while (TEMP_FAILURE_RETRY(poll(ends, ELEMENTS(ends), -1)) > 0 && ends[0].revents == 0)
                relay_log(server);
        if (read(output, line, sizeof(line)) > 0)
                return 0;

        TEMP_FAILURE_RETRY(waitpid(server->pid, &status, 0));
        server->pid = -1;
        relay_log(server);
        if (WIFSIGNALED(status))
                return log_failure(-ECHILD,
                                   "the server ended as it started (%s); try 'bluefs server run' on its folder",
                                   strsignal(WTERMSIG(status)));
        return -ECHILD;
}

static int wait_for_predecessor(struct server_folder *folder) {
        SCOPED(descriptor_close) int lock = -1;

        int r = folder_lock(folder->disk, SERVER_LOCK_FILE, END_PATIENCE / 2, &lock);
        if (r == -EBUSY)
                return log_failure(r, "a server already runs on %s; stop it, or use it with 'bluefs mount'",
                                   folder->path);
        return r < 0 ? log_error(r, "cannot lock %s", folder->path) : 0;
}

static int choose_address(struct server_folder *folder, const struct address *listen, struct address *ret) {
        struct address last = {};

        int r = server_folder_address(folder, &last);
        if (r < 0)
                return r;
        if (listen->host[0] != '\0') {
                *ret = *listen;
                return 0;
        }

        if (r > 0 && !address_is_loopback(&last))
                log_warning("other machines cannot reach the server now; last time it had --listen %s",
                            address_format(&last).text);
        *ret = (struct address){ LOOPBACK_HOST, last.port };
        if (!host_can_bind(ret))
                ret->port = 0;
        return 0;
}

static int complain_of_other_server(const struct home *home, const struct membership *membership) {
        return log_failure(
                -EEXIST,
                "the home %s has joined the server at %s, whose data is not in its folder " HOME_SERVER_FOLDER
                "/; use 'bluefs mount' for that volume, or another BLUEFS_HOME for a new one",
                home->path, address_format(&membership->addresses[0]).text);
}

static int open_folder(const struct home *home, const struct address *listen, const struct membership *membership,
                       struct server_folder **ret) {
        CLEANUP(free) char *path = string_format("%s/" HOME_SERVER_FOLDER, home->path);
        CLEANUP(server_folder_close) struct server_folder *folder = NULL;

        if (membership->joined && access(path, F_OK) < 0)
                return complain_of_other_server(home, membership);
        int r = listen->host[0] != '\0' ? server_folder_check_address(path, listen) : 0;
        if (r >= 0)
                r = server_folder_open(path, SERVER_FOLDER_MAKE, &folder);
        if (r < 0)
                return r;

        struct public_key key = server_folder_server_key(folder);
        if (membership->joined && memcmp(&key, &membership->server_key, sizeof(key)) != 0)
                return complain_of_other_server(home, membership);
        *ret = TAKE(folder);
        return 0;
}

static int join_or_follow(const struct embedded_server *server, struct server_folder *folder, const struct home *home,
                          struct membership *membership) {
        struct address address = host_address_from_inside(&server->address);

        if (!membership->joined) {
                struct invitation invitation = { .addresses = { address }, .address_count = 1 };
                int r = server_folder_invite(folder, &(struct invitation_terms){ .lifetime = 10 * MINUTE },
                                             &invitation);
                return r < 0 ? r : enrol(home, &invitation, NULL, membership);
        }

        const struct address *known = &membership->addresses[0];
        if (membership->address_count == 1 && known->port == address.port && strcmp(known->host, address.host) == 0)
                return 0;
        membership->addresses[0] = address;
        membership->address_count = 1;
        return membership_save(home->path, membership);
}

int embedded_server_start(struct event_loop *events, const struct home *home, const struct address *listen,
                          struct membership *membership, struct embedded_server **ret) {
        CLEANUP(embedded_server_stop) struct embedded_server *server = NEW(struct embedded_server);
        CLEANUP(server_folder_close) struct server_folder *folder = NULL;
        SCOPED(descriptor_close) int output = -1;

        server->pid = server->log = -1;
        int r = open_folder(home, listen, membership, &folder);
        if (r >= 0)
                r = wait_for_predecessor(folder);
        if (r >= 0)
                r = choose_address(folder, listen, &server->address);
        if (r >= 0)
                r = output = spawn(server, folder->path);
        if (r >= 0)
                r = wait_until_listening(server, output);
        if (r >= 0)
                r = server_folder_address(folder, &server->address);
        if (r >= 0)
                r = join_or_follow(server, folder, home, membership);
        if (r < 0)
                return r;

        r = event_loop_watch(events, server->log, on_log, server, &server->watch);
        if (r < 0)
                return log_error(r, "cannot watch the server");
        watch_set_interest(server->watch, 0);
        *ret = TAKE(server);
        return 0;
}

void embedded_server_follow_log(struct embedded_server *server) {
        watch_set_interest(server->watch, WATCH_READABLE);
}

static void end_process(struct embedded_server *server) {
        struct pollfd log = { server->log, POLLIN };

        kill(server->pid, SIGTERM);
        while (relay_log(server))
                if (poll(&log, 1, END_PATIENCE / MILLISECOND) == 0) {
                        kill(server->pid, SIGKILL);
                        break;
                }
        TEMP_FAILURE_RETRY(waitpid(server->pid, NULL, 0));
}

void embedded_server_stop(struct embedded_server *server) {
        if (!server)
                return;

        watch_free(server->watch);
        if (server->pid > 0)
                end_process(server);
        descriptor_close(&server->log);
        free(server);
}

const struct address *embedded_server_address(const struct embedded_server *server) {
        return &server->address;
}

void embedded_server_warn_if_absent(const struct home *home, const struct membership *membership) {
        CLEANUP(free) char *path = string_format("%s/" HOME_SERVER_FOLDER, home->path);

        if (!address_is_loopback(&membership->addresses[0]) || access(path, F_OK) < 0)
                return;

        SCOPED(descriptor_close) int fd = control_socket_connect(path, SERVER_CONTROL_SOCKET);
        if (fd == -ESRCH)
                log_warning("the server in this home is not running, so only cached files can be read; 'bluefs up' "
                            "starts it too");
}
