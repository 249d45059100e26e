#include "cli/control_server.h"

#include <bsd/sys/queue.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "cli/control_socket.h"
#include "cli/folder.h"
#include "common/codec.h"
#include "common/log.h"

#define CALLS_MAX 128
/* After accept() has failed for want of descriptors or memory. */
#define ACCEPT_PAUSE (100 * MILLISECOND)

enum call_phase { CALL_RECEIVING, CALL_WORKING, CALL_ANSWERING };

struct control_call {
        struct control_server *server;
        int fd;
        struct watch *watch;
        enum call_phase phase;
        struct writer buffer; /* the request, and later the answer */
        size_t sent;
        void (*cancel)(void *context);
        void *context;
        TAILQ_ENTRY(control_call) link;
};

struct control_server {
        struct control_server_options options;
        char *path;
        int fd;
        struct watch *watch;
        struct timer pause;
        TAILQ_HEAD(, control_call) calls; /* oldest first */
        size_t call_count;
};

static void call_free(struct control_call *call) {
        if (call->cancel)
                call->cancel(call->context);
        TAILQ_REMOVE(&call->server->calls, call, link);
        call->server->call_count--;
        watch_free(call->watch);
        close(call->fd);
        writer_release(&call->buffer);
        free(call);
}

static void send_more(struct control_call *call) {
        ssize_t size = send(call->fd, call->buffer.data + call->sent, call->buffer.size - call->sent, MSG_NOSIGNAL);

        if (size > 0)
                call->sent += (size_t) size;
        if (call->sent == call->buffer.size || (size < 0 && errno != EAGAIN && errno != EINTR))
                call_free(call);
        else
                watch_set_interest(call->watch, WATCH_WRITABLE);
}

static void finish(struct control_call *call, const char *key, json_t *value) {
        CLEANUP(json_decref) json_t *answer = json_pack("{si so}", "version", CONTROL_VERSION, key, value);
        CLEANUP(free) char *line = json_dumps(answer, JSON_COMPACT);

        call->phase = CALL_ANSWERING;
        call->cancel = NULL;
        call->buffer.size = 0;
        if (line)
                write_raw(&call->buffer, line, strlen(line));
        write_u8(&call->buffer, '\n');
        send_more(call);
}

void control_call_answer(struct control_call *call, json_t *result) {
        finish(call, "result", result);
}

void control_call_fail(struct control_call *call, const char *format, ...) {
        va_list arguments;

        va_start(arguments, format);
        CLEANUP(free) char *text = string_vformat(format, arguments);
        va_end(arguments);

        finish(call, "error", text_for_json(text));
}

void control_call_defer(struct control_call *call, void (*cancel)(void *context), void *context) {
        call->cancel = cancel;
        call->context = context;
}

static void dispatch(struct control_call *call, size_t size) {
        const struct control_server_options *options = &call->server->options;
        CLEANUP(json_decref) json_t *message = json_loadb((const char *) call->buffer.data, size, 0, NULL);
        const struct control_request *request = options->requests;

        while (request->name && strcmp(request->name, json_text_of(message, "request")) != 0)
                request++;

        call->phase = CALL_WORKING;
        if (!json_is_object(message))
                control_call_fail(call, "the request is not a JSON object; send one, on one line");
        else if (json_count_of(message, "version") != CONTROL_VERSION || !request->name)
                control_call_fail(call,
                                  "the running process (pid %ld) is another version of bluefs, and does not know this "
                                  "request; stop it with SIGTERM, and start it again",
                                  (long) getpid());
        else
                request->handle(options->context, call, json_object_get(message, "arguments"));
}

static void on_call_ready(void *context) {
        struct control_call *call = context;
        uint8_t block[4096];

        if (call->phase == CALL_ANSWERING) {
                send_more(call);
                return;
        }

        ssize_t size = recv(call->fd, block, sizeof(block), 0);
        if (size < 0 && (errno == EAGAIN || errno == EINTR))
                return;
        if (size <= 0 || call->phase == CALL_WORKING) {
                call_free(call);
                return;
        }

        const uint8_t *end = memchr(block, '\n', (size_t) size);
        write_raw(&call->buffer, block, end ? (size_t) (end - block) : (size_t) size);
        if (call->buffer.size > CONTROL_REQUEST_SIZE_MAX)
                control_call_fail(call, "the request is too long; send less at once");
        else if (end)
                dispatch(call, call->buffer.size);
}

/* Clients that neither finish their request nor take their answer give way to new ones. */
static bool make_room(struct control_server *server) {
        struct control_call *call;

        if (server->call_count < CALLS_MAX)
                return true;
        TAILQ_FOREACH (call, &server->calls, link)
                if (call->phase != CALL_WORKING) {
                        call_free(call);
                        return true;
                }
        return false;
}

static bool is_admitted(const struct control_server *server, int fd) {
        struct ucred peer;

        return control_socket_peer(fd, &peer) >= 0 &&
               (peer.uid == geteuid() || (peer.uid == 0 && server->options.admits_root));
}

static void on_connection(void *context) {
        struct control_server *server = context;

        int fd = accept4(server->fd, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
        if (fd < 0 && errno != EAGAIN && errno != EINTR && errno != ECONNABORTED) {
                watch_set_interest(server->watch, 0);
                timer_start(&server->pause, ACCEPT_PAUSE);
        }
        if (fd < 0 || !is_admitted(server, fd) || !make_room(server)) {
                descriptor_close(&fd);
                return;
        }

        struct control_call *call = NEW(struct control_call);
        call->server = server;
        call->fd = fd;
        TAILQ_INSERT_TAIL(&server->calls, call, link);
        server->call_count++;
        if (event_loop_watch(server->options.events, fd, on_call_ready, call, &call->watch) < 0)
                call_free(call);
}

static void end_pause(void *context) {
        struct control_server *server = context;

        watch_set_interest(server->watch, WATCH_READABLE);
}

int control_server_new(const struct control_server_options *options, struct control_server **ret) {
        CLEANUP(control_server_free) struct control_server *server = NEW(struct control_server);

        server->options = *options;
        server->path = string_format("%s/%s", options->folder, options->name);
        TAILQ_INIT(&server->calls);
        timer_init(&server->pause, event_loop_interface(options->events), end_pause, server);

        int r = server->fd = control_socket_listen(options->folder, options->name);
        if (r >= 0)
                r = event_loop_watch(options->events, server->fd, on_connection, server, &server->watch);
        if (r < 0)
                return log_failure(r,
                                   "cannot make the socket %s (%s); the name must be free, on a writable Linux file "
                                   "system",
                                   server->path, strerror(-r));
        *ret = TAKE(server);
        return 0;
}

void control_server_free(struct control_server *server) {
        if (!server)
                return;

        while (!TAILQ_EMPTY(&server->calls))
                call_free(TAILQ_FIRST(&server->calls));
        timer_stop(&server->pause);
        watch_free(server->watch);
        if (server->fd >= 0)
                unlink(server->path);
        descriptor_close(&server->fd);
        free(server->path);
        free(server);
}
