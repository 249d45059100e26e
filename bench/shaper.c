/* A network between two loopback ports, whose delay and bandwidth all connections share.
 *
 * Usage: shaper TARGET_PORT. Prints the port that it listens on. Then it answers each line of its input with the bytes
 * carried so far, and ends with that input. A line "ROUND_TRIP_MS BYTES_PER_SECOND" sets the link, where 0 is no limit.
 * An empty line changes nothing. */
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/memory.h"

#define CONNECTIONS_MAX 512
#define READ_SIZE (256 << 10)
#define PACKET_SIZE 1500
#define QUEUED_MAX (64 << 20)
/* A slow link delivers in pieces that take it about this long. */
#define PIECE_TIME (5 * MILLISECOND)
/* How far a sender may run ahead of the wire, as into a router's buffer. */
#define BUFFER_TIME (20 * MILLISECOND)

enum way { UP, DOWN, WAYS };

struct packet {
        struct packet *next;
        usec_t due;
        size_t length, sent;
        char data[];
};

/* One way of one connection. It delivers to the source of the other. */
struct lane {
        int source;
        struct packet *head, *tail;
        size_t queued;
        bool ended;
};

struct link {
        struct lane connections[CONNECTIONS_MAX][WAYS];
        size_t count;
        usec_t delay, busy_until[WAYS];
        uint64_t bytes_per_second, carried;
};

static usec_t now(void) {
        struct timespec time;

        clock_gettime(CLOCK_MONOTONIC, &time);
        return time.tv_sec * SECOND + time.tv_nsec / 1000;
}

static struct sockaddr_in loopback(uint16_t port) {
        return (struct sockaddr_in){ AF_INET, htons(port), { htonl(INADDR_LOOPBACK) } };
}

static void admit(struct link *link, int listener, struct sockaddr_in target) {
        int ends[WAYS] = { accept(listener, NULL, NULL), socket(AF_INET, SOCK_STREAM, 0) };

        if (ends[UP] < 0 || link->count == CONNECTIONS_MAX ||
            connect(ends[DOWN], (struct sockaddr *) &target, sizeof(target)) < 0) {
                close(ends[UP]);
                close(ends[DOWN]);
                return;
        }
        for (enum way way = UP; way < WAYS; way++) {
                setsockopt(ends[way], IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
                fcntl(ends[way], F_SETFL, O_NONBLOCK);
                link->connections[link->count][way] = (struct lane){ .source = ends[way] };
        }
        link->count++;
}

static void discard_head(struct lane *lane) {
        struct packet *packet = lane->head;

        lane->queued -= packet->length;
        lane->head = packet->next;
        free(packet);
}

static void drop(struct link *link, struct lane lanes[WAYS]) {
        for (enum way way = UP; way < WAYS; way++) {
                close(lanes[way].source);
                while (lanes[way].head)
                        discard_head(&lanes[way]);
        }
        memmove(lanes, link->connections[--link->count], sizeof(link->connections[0]));
}

/* Returns false at the end of the input. */
static bool obey(struct link *link) {
        char line[128] = "", *rest;

        if (read(STDIN_FILENO, line, sizeof(line) - 1) <= 0)
                return false;

        usec_t round_trip = strtoull(line, &rest, 10) * MILLISECOND;
        if (rest != line) {
                link->delay = round_trip / 2;
                link->bytes_per_second = strtoull(rest, NULL, 10);
        }
        dprintf(STDOUT_FILENO, "%" PRIu64 "\n", link->carried);
        return true;
}

static void take(struct link *link, struct lane *lane, enum way way) {
        static char buffer[READ_SIZE];
        uint64_t rate = link->bytes_per_second;
        size_t wanted = rate ? MIN(rate * PIECE_TIME / SECOND + PACKET_SIZE, READ_SIZE) : READ_SIZE;
        ssize_t got = read(lane->source, buffer, wanted);

        if (got <= 0) {
                lane->ended = got == 0 || errno != EAGAIN;
                return;
        }

        usec_t time = now();
        link->busy_until[way] = MAX(link->busy_until[way], time) + (rate ? got * SECOND / rate : 0);
        link->carried += got;

        struct packet *packet = memory_allocate(sizeof(*packet) + got);
        *packet = (struct packet){ .due = link->busy_until[way] + link->delay, .length = got };
        memcpy(packet->data, buffer, got);
        *(lane->head ? &lane->tail->next : &lane->head) = packet;
        lane->tail = packet;
        lane->queued += got;
}

/* Sends what is due. Returns false when the connection is over. */
static bool deliver(struct lane *lane, int sink) {
        while (lane->head && lane->head->due <= now()) {
                struct packet *packet = lane->head;
                ssize_t sent = send(sink, packet->data + packet->sent, packet->length - packet->sent, MSG_NOSIGNAL);

                if (sent < 0)
                        return errno == EAGAIN;
                packet->sent += sent;
                if (packet->sent < packet->length)
                        return true;
                discard_head(lane);
        }
        return lane->head || !lane->ended;
}

/* Fills in what each connection waits for, and returns how long the wait may last. */
static usec_t plan(const struct link *link, struct pollfd watch[][WAYS]) {
        usec_t time = now(), wake = time + MINUTE;

        for (size_t i = 0; i < link->count; i++) {
                watch[i][UP] = watch[i][DOWN] = (struct pollfd){ 0 };
                for (enum way way = UP; way < WAYS; way++) {
                        const struct lane *lane = &link->connections[i][way];

                        if (link->busy_until[way] > time + BUFFER_TIME)
                                wake = MIN(wake, link->busy_until[way] - BUFFER_TIME);
                        else if (!lane->ended && lane->queued < QUEUED_MAX)
                                watch[i][way].events |= POLLIN;

                        if (lane->head && lane->head->due <= time)
                                watch[i][!way].events |= POLLOUT;
                        else if (lane->head)
                                wake = MIN(wake, lane->head->due);
                }
                for (enum way way = UP; way < WAYS; way++)
                        watch[i][way].fd = watch[i][way].events ? link->connections[i][way].source : -1;
        }
        return wake - time;
}

static void carry(struct link *link, struct pollfd watch[][WAYS]) {
        /* Backwards, as the last connection takes the place of one that is dropped. */
        for (size_t i = link->count; i-- > 0;) {
                struct lane *lanes = link->connections[i];

                for (enum way way = UP; way < WAYS; way++)
                        if ((watch[i][way].events & POLLIN) && (watch[i][way].revents & ~POLLOUT))
                                take(link, &lanes[way], way);
                if (!deliver(&lanes[UP], lanes[DOWN].source) || !deliver(&lanes[DOWN], lanes[UP].source))
                        drop(link, lanes);
        }
}

int main(int argc, char **argv) {
        static struct link link;
        static struct pollfd watch[1 + CONNECTIONS_MAX][WAYS];
        struct pollfd *input = &watch[0][0], *listener = &watch[0][1];
        struct sockaddr_in address = loopback(0);

        if (argc != 2) {
                fputs("usage: shaper TARGET_PORT\n", stderr);
                return 2;
        }

        *input = (struct pollfd){ STDIN_FILENO, POLLIN };
        *listener = (struct pollfd){ socket(AF_INET, SOCK_STREAM, 0), POLLIN };
        if (bind(listener->fd, (struct sockaddr *) &address, sizeof(address)) < 0 ||
            listen(listener->fd, SOMAXCONN) < 0 ||
            getsockname(listener->fd, (struct sockaddr *) &address, &(socklen_t){ sizeof(address) }) < 0) {
                perror("shaper: cannot listen");
                return 1;
        }
        dprintf(STDOUT_FILENO, "%d\n", ntohs(address.sin_port));

        for (;;) {
                usec_t wait = plan(&link, watch + 1);

                if (ppoll(input, WAYS * (1 + link.count), &(struct timespec){ wait / SECOND, wait % SECOND * 1000 },
                          NULL) < 0)
                        continue;
                carry(&link, watch + 1);
                if (listener->revents)
                        admit(&link, listener->fd, loopback(strtoul(argv[1], NULL, 10)));
                if (input->revents && !obey(&link))
                        return 0;
        }
}
