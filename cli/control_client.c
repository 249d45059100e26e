#include "cli/control_client.h"

#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <unistd.h>

#include "cli/control_socket.h"
#include "common/codec.h"
#include "common/log.h"

/* A process that is killed closes its sockets one after another. */
#define DEATH_PATIENCE (200 * MILLISECOND)
#define DEATH_CHECK_INTERVAL (10 * MILLISECOND)

struct control_client {
        const char *folder, *name;
        int fd;
        pid_t peer;
        struct writer answer;
        bool has_ended;
};

int control_client_connect(const char *folder, const char *name, struct control_client **ret) {
        int fd = control_socket_connect(folder, name);
        if (fd == -ESRCH)
                return fd;
        if (fd < 0)
                return log_failure(fd, "cannot reach %s/%s (%s); run bluefs as the user who started it", folder, name,
                                   strerror(-fd));

        struct control_client *client = NEW(struct control_client);
        struct ucred peer;
        client->folder = folder;
        client->name = name;
        client->fd = fd;
        client->peer = control_socket_peer(fd, &peer) >= 0 ? peer.pid : 0;
        *ret = client;
        return 0;
}

void control_client_free(struct control_client *client) {
        close(client->fd);
        writer_release(&client->answer);
        free(client);
}

pid_t control_client_peer(const struct control_client *client) {
        return client->peer;
}

int control_client_send(struct control_client *client, const char *request, json_t *arguments) {
        CLEANUP(json_decref)
        json_t *message =
                json_pack("{si ss so*}", "version", CONTROL_VERSION, "request", request, "arguments", arguments);
        CLEANUP(free) char *text = json_dumps(message, JSON_COMPACT);
        CLEANUP(free) char *line = string_format("%s\n", text ? text : "");

        /* A request fits the socket's empty buffer. If the other end has gone, waiting will show that. */
        if (send(client->fd, line, strlen(line), MSG_NOSIGNAL) < 0 && errno != EPIPE && errno != ECONNRESET)
                return log_error(-errno, "cannot send a request to process %ld", (long) client->peer);
        return 0;
}

bool control_client_wait(struct control_client *client, usec_t timeout) {
        struct pollfd readable = { .fd = client->fd, .events = POLLIN };
        uint8_t block[4096];

        while (!client->has_ended) {
                if (TEMP_FAILURE_RETRY(poll(&readable, 1, (int) MIN(timeout / MILLISECOND, INT_MAX))) == 0)
                        return false;

                ssize_t size = recv(client->fd, block, sizeof(block), 0);
                if (size > 0)
                        write_raw(&client->answer, block, (size_t) size);
                client->has_ended = size > 0 ? block[size - 1] == '\n' || client->answer.size > CONTROL_ANSWER_SIZE_MAX
                                             : size == 0 || errno != EAGAIN;
        }
        return true;
}

static bool has_stopped_listening(const struct control_client *client) {
        for (usec_t waited = 0; waited < DEATH_PATIENCE; waited += DEATH_CHECK_INTERVAL) {
                int fd = control_socket_connect(client->folder, client->name);
                if (fd < 0)
                        return fd == -ESRCH;
                close(fd);
                usleep(DEATH_CHECK_INTERVAL);
        }
        return false;
}

int control_client_result(struct control_client *client, json_t **ret) {
        if (!client->has_ended)
                return log_failure(-ETIMEDOUT,
                                   "bluefs (pid %ld) does not answer; if it is suspended, resume it with kill -CONT, "
                                   "else kill it and start it again",
                                   (long) client->peer);

        CLEANUP(json_decref)
        json_t *answer = json_loadb((const char *) client->answer.data, client->answer.size, 0, NULL);
        if (json_object_get(answer, "error"))
                return log_failure(-EREMOTEIO, "%s", json_text_of(answer, "error"));

        json_t *result = json_object_get(answer, "result");
        if (!json_is_object(result) && has_stopped_listening(client))
                return -ESRCH;
        if (!json_is_object(result))
                return log_failure(-ECONNRESET,
                                   "bluefs (pid %ld) hung up without an answer; run this as the user who started it, "
                                   "with fewer commands at once",
                                   (long) client->peer);
        *ret = json_incref(result);
        return 0;
}

int control_ask(const char *folder, const char *name, const char *request, json_t **ret) {
        CLEANUP(control_client_free) struct control_client *client = NULL;

        int r = control_client_connect(folder, name, &client);
        if (r >= 0)
                r = control_client_send(client, request, NULL);
        if (r < 0)
                return r;

        control_client_wait(client, CONTROL_PATIENCE);
        return control_client_result(client, ret);
}
