#include "devices/remote_link.h"

#include <errno.h>

#include "common/compression.h"
#include "common/log.h"
#include "devices/remote_backoff.h"
#include "devices/remote_lane.h"
#include "devices/remote_pace.h"
#include "devices/trouble.h"

#define SERVER "the server"
#define NO_ANSWER_YET "the server has not answered yet: wait a moment, or check the network"

/* Deadlines are counted in ticks, not read off the clock, so that a loop that was held up blames no server. */
#define TICK SECOND
#define ATTEMPT_TICKS 5
#define ATTEMPT_TICKS_MAX 20 /* for one that keeps moving */
#define ATTEMPT_SILENT_TICKS 2
#define PROBE_TICKS 3
#define SILENT_TICKS_MAX 10
#define LANE_SILENT_TICKS_MAX 60 /* of one lane, while the other shows that the server is there */
#define IDLE_PING (5 * MINUTE)
/* A server that objects sooner than this after each greeting is tried ever more rarely. */
#define SETTLED MINUTE

/* How often the requests that wait for an attempt can be passed on to a fresh one. */
#define FRESH_STARTS_MAX 2
/* A larger message's time says more about bandwidth than about latency. */
#define SMALL_MESSAGE_SIZE (4 * KIB)
/* At least, until SUBSCRIBED: TCP, ZeroMQ's greeting, CURVE, and the request itself. */
#define ATTEMPT_ROUND_TRIPS 4

enum link_state { LINK_WAITING, LINK_CONNECTING, LINK_CONNECTED, LINK_OFFLINE, LINK_STOPPED };

struct link_lane {
        struct remote_link *link;
        enum lane_name name;
        struct lane lane;
        uint64_t ping; /* the request of a probe or a ping that has no answer yet; else 0 */
};

struct remote_link {
        struct loop *loop;
        struct dialer *dialer;
        struct volume_id volume;
        struct estimator *estimator;
        const struct link_handler *handler;
        void *context;

        enum link_state state;
        struct link_lane lanes[LANE_COUNT];
        struct timer next_attempt, tick, idle;
        struct timer hung_up;  /* tells the handler of a hang-up that was asked for, once the caller has returned */
        unsigned silent_ticks; /* of both lanes */
        bool in_doubt;         /* answers are due, and no message has come for a whole tick or longer */
        uint64_t last_request;

        struct {
                bool awaited;
                bool outdated; /* a retry was asked for after it began: the network may have healed since */
                unsigned ticks, fresh_starts;
                usec_t start;
                struct cursor cursor;
        } attempt;

        struct {
                uint64_t request; /* one that found the link idle; else 0 */
                usec_t sent;
        } timing;
        usec_t round_trip;

        struct worker *compressor;
        struct pace uplink, downlink;
        bool server_compresses; /* as it has been told */

        struct backoff backoff;
        bool shut_out;
        char *trouble;
        struct volume_space space;
};

/* What has crossed the wire as one message. */
struct arrival {
        struct link_lane *from;
        size_t wire_size, plain_size;
};

static size_t answers_due(const struct remote_link *link) {
        return link->lanes[LANE_CONTROL].lane.answers_due + link->lanes[LANE_BULK].lane.answers_due;
}

uint64_t link_send(struct remote_link *link, enum lane_name lane, struct message *message, size_t answers) {
        if (answers > 0) {
                message->request = ++link->last_request;
                timer_start_within(&link->tick, TICK);
        }
        if (answers_due(link) == 0 &&
            (message->type == MESSAGE_BARRIER || message->type == MESSAGE_FETCH || message->type == MESSAGE_GET)) {
                link->timing.request = message->request;
                link->timing.sent = loop_now(link->loop);
        }

        lane_expect(&link->lanes[lane].lane, message->type, answers, loop_now(link->loop) + link->round_trip);
        lane_send(&link->lanes[lane].lane, message, answers, link->in_doubt);
        return message->request;
}

static void follow_paces(struct remote_link *link) {
        struct message message = { MESSAGE_PACE, .pace = { pace_wants_compression(&link->downlink) } };

        for (enum lane_name lane = LANE_CONTROL; lane < LANE_COUNT; lane++) {
                outbox_set_compressing(link->lanes[lane].lane.outbox, pace_wants_compression(&link->uplink));
                if (message.pace.compress != link->server_compresses)
                        link_send(link, lane, &message, 0);
        }
        link->server_compresses = message.pace.compress;
}

static void note_distance(struct remote_link *link, usec_t round_trip) {
        pace_note_round_trip(&link->uplink, round_trip);
        pace_note_round_trip(&link->downlink, round_trip);
        follow_paces(link);
}

void link_note_upload(struct remote_link *link, uint64_t wire_size, uint64_t plain_size, usec_t elapsed) {
        pace_note_transfer(&link->uplink, wire_size, plain_size, elapsed);
        follow_paces(link);
}

/* Only the control lane is subscribed, as a barrier needs; on the other, asking about no chunks costs as little. */
static void ping(struct remote_link *link, enum lane_name lane) {
        struct message message = lane == LANE_CONTROL
                                         ? (struct message){ MESSAGE_BARRIER, .barrier = { .is_probe = true } }
                                         : (struct message){ MESSAGE_HAVE };

        if (link->lanes[lane].ping == 0)
                link->lanes[lane].ping = link_send(link, lane, &message, 1);
}

static void hang_up(struct remote_link *link) {
        timer_stop(&link->tick);
        timer_stop(&link->idle);
        for (size_t i = 0; i < LANE_COUNT; i++) {
                lane_close(&link->lanes[i].lane);
                link->lanes[i].ping = 0;
        }
        link->silent_ticks = 0;
        link->in_doubt = false;
        link->timing.request = 0;
}

static bool can_start_afresh(const struct remote_link *link) {
        return link->state == LINK_CONNECTING && link->attempt.outdated &&
               link->attempt.fresh_starts < FRESH_STARTS_MAX;
}

static void start_afresh(struct remote_link *link) {
        hang_up(link);
        link->state = LINK_WAITING;
        link->attempt.fresh_starts++;
        timer_start(&link->next_attempt, 0);
}

/* Takes over trouble. */
static void go_down(struct remote_link *link, char *trouble, bool shut_out) {
        usec_t now = loop_now(link->loop);
        bool was_connected = link->state == LINK_CONNECTED;

        if (was_connected || link->backoff.failures == 0 || shut_out != link->shut_out)
                log_warning("%s", trouble);
        free(link->trouble);
        link->trouble = trouble;
        link->shut_out = shut_out;

        if (was_connected && now - link->attempt.start > SETTLED)
                link->backoff = (struct backoff){ 0 };
        usec_t delay = backoff_after_failure(&link->backoff, now, shut_out, loop_random_u64(link->loop));
        timer_start(&link->next_attempt, !was_connected && link->attempt.outdated ? 0 : delay);

        hang_up(link);
        link->state = LINK_WAITING;
        link->attempt.awaited = false;
        link->attempt.fresh_starts = 0;
        link->handler->down(link->context);
}

/* The network has failed, as opposed to the server having objected. */
static void lose(struct remote_link *link, int error) {
        if (can_start_afresh(link)) {
                start_afresh(link);
                return;
        }

        if (link->state == LINK_CONNECTED && link->lanes[LANE_BULK].lane.welcomed)
                link->backoff = (struct backoff){ 0 };
        /* Not reaching a server changes nothing about what it last said. */
        if (link->shut_out && error != -EACCES)
                go_down(link, TAKE(link->trouble), true);
        else
                go_down(link, trouble_of_connection(SERVER, error), error == -EACCES);
}

static void on_broken(void *context, int error) {
        struct link_lane *lane = context;

        lose(lane->link, error);
}

static int on_subscribed(struct remote_link *link, const struct message *message) {
        if (link->state != LINK_CONNECTING)
                return -EBADMSG;
        if (message->subscribed.resumption == RESUMPTION_CONTINUED &&
            !cursor_equal(message->subscribed.cursor, link->attempt.cursor))
                return -EBADMSG;

        log_info("connected to the server");
        link->state = LINK_CONNECTED;
        link->shut_out = false;
        link->attempt.awaited = false;
        link->attempt.fresh_starts = 0;

        /* The handshake took several round trips, which will do until this ping has timed one. */
        link->round_trip = loop_now(link->loop) - link->attempt.start;
        /* It may be another network than last time. */
        link->uplink = link->downlink = (struct pace){ 0 };
        note_distance(link, link->round_trip / ATTEMPT_ROUND_TRIPS);
        ping(link, LANE_CONTROL);
        link->timing.request = link->lanes[LANE_CONTROL].ping;
        link->timing.sent = loop_now(link->loop);

        link->handler->up(link->context, message->subscribed.resumption, message->subscribed.cursor);
        return 0;
}

static void take_timing(struct remote_link *link, const struct message *message, size_t size) {
        if (link->timing.request == 0 || (size <= SMALL_MESSAGE_SIZE && message->request != link->timing.request))
                return;

        /* Also another large message spoils it: the answer may be queued behind that. */
        if (size <= SMALL_MESSAGE_SIZE) {
                link->round_trip = loop_now(link->loop) - link->timing.sent;
                estimator_add_latency(link->estimator, link->round_trip);
                note_distance(link, link->round_trip);
        }
        link->timing.request = 0;
}

static void time_download(const struct arrival *arrival, const struct message *message, size_t size) {
        struct remote_link *link = arrival->from->link;
        usec_t elapsed;

        if (!lane_time_download(&arrival->from->lane, message->type, size, loop_now(link->loop), &elapsed))
                return;
        pace_note_transfer(&link->downlink, (uint64_t) arrival->wire_size * size / arrival->plain_size, size, elapsed);
        follow_paces(link);
}

static int take_message(const struct arrival *arrival, const struct message *message, struct payload *encoded) {
        struct link_lane *from = arrival->from;
        struct remote_link *link = from->link;

        link->in_doubt = false;
        int r = lane_hear(&from->lane, message->type);
        if (r < 0)
                return r;
        if (from->lane.welcomed == (message->type == MESSAGE_WELCOME))
                return -EBADMSG;
        take_timing(link, message, arrival->wire_size);
        time_download(arrival, message, payload_bytes(encoded).size);

        if (message->type == MESSAGE_WELCOME) {
                from->lane.welcomed = true;
                link->space = message->welcome.space;
                return 0;
        }
        if (message->type == MESSAGE_SUBSCRIBED && from->name == LANE_CONTROL)
                return on_subscribed(link, message);
        if (link->state != LINK_CONNECTED)
                return -EBADMSG;

        if (message->type == MESSAGE_REACHED)
                link->space = message->reached.space;
        if (from->ping != 0 && message->request == from->ping) {
                from->ping = 0;
                return message->type == (from->name == LANE_CONTROL ? MESSAGE_REACHED : MESSAGE_LACKING) ? 0 : -EBADMSG;
        }
        return link->handler->received(link->context, from->name, message, encoded);
}

static bool receive(void *context, struct payload *encoded);

static int take_compressed(const struct arrival *arrival, const struct message *message) {
        return compression_unpack(message, receive,
                                  &(struct arrival){ arrival->from, arrival->wire_size, message->compressed.size });
}

/* False if the connection has been closed. */
static bool receive(void *context, struct payload *encoded) {
        const struct arrival *arrival = context;
        struct remote_link *link = arrival->from->link;
        struct message message;

        int r = message_decode(payload_bytes(encoded), &message);
        bool refused = r == 0 && message.type == MESSAGE_REFUSED;
        bool compressed = r == 0 && message.type == MESSAGE_COMPRESSED;

        if (r == -EPROTONOSUPPORT || (refused && message.refused.reason == REFUSAL_PROTOCOL_VERSION))
                go_down(link, trouble_of_version(SERVER, message_version(payload_bytes(encoded))), true);
        else if (refused)
                go_down(link, trouble_of_refusal(SERVER, &message), message.refused.reason == REFUSAL_REVOKED);
        else if (r < 0 ||
                 (compressed ? take_compressed(arrival, &message) : take_message(arrival, &message, encoded)) < 0)
                go_down(link, trouble_of_connection(SERVER, -EBADMSG), false);
        return arrival->from->lane.connection;
}

static void on_received(void *context, struct payload *encoded) {
        size_t size = payload_bytes(encoded).size;

        receive(&(struct arrival){ context, size, size }, encoded);
}

static void on_next_attempt(void *context) {
        static const struct connection_handler handler = { .received = on_received, .broken = on_broken };
        struct remote_link *link = context;

        if (timer_is_running(&link->hung_up)) {
                timer_start(&link->next_attempt, 0);
                return;
        }
        link->attempt.cursor = link->handler->cursor(link->context);
        link->attempt.start = loop_now(link->loop);
        link->attempt.outdated = false;
        link->attempt.ticks = 0;
        link->state = LINK_CONNECTING;
        timer_stop(&link->next_attempt);

        /* What has changed meanwhile is sent before anything can be measured, so the last link decides. */
        link->server_compresses = pace_wants_compression(&link->downlink);
        for (size_t i = 0; i < LANE_COUNT; i++) {
                struct link_lane *lane = &link->lanes[i];

                lane_open(&lane->lane, link->dialer->dial(link->dialer, &handler, lane), link->compressor);
                link_send(link, lane->name,
                          &(struct message){ MESSAGE_HELLO, .hello = { link->volume, link->server_compresses } }, 1);
        }
        link_send(link, LANE_CONTROL,
                  &(struct message){ .type = MESSAGE_SUBSCRIBE, .subscribe = { link->attempt.cursor } }, 1);
}

static bool attempt_has_stalled(const struct remote_link *link) {
        if (can_start_afresh(link) && link->silent_ticks > 0)
                return true;
        return link->attempt.ticks >= ATTEMPT_TICKS_MAX ||
               (link->attempt.ticks >= ATTEMPT_TICKS && link->silent_ticks >= ATTEMPT_SILENT_TICKS);
}

static bool connection_has_stalled(const struct remote_link *link) {
        return link->silent_ticks >= SILENT_TICKS_MAX ||
               link->lanes[LANE_CONTROL].lane.silent_ticks >= LANE_SILENT_TICKS_MAX ||
               link->lanes[LANE_BULK].lane.silent_ticks >= LANE_SILENT_TICKS_MAX;
}

static void on_tick(void *context) {
        struct remote_link *link = context;
        bool alive = false;

        link->in_doubt =
                answers_due(link) > 0 && !link->lanes[LANE_CONTROL].lane.heard && !link->lanes[LANE_BULK].lane.heard;
        for (size_t i = 0; i < LANE_COUNT; i++)
                alive |= lane_tick(&link->lanes[i].lane);
        link->silent_ticks = alive ? 0 : link->silent_ticks + 1;
        link->attempt.ticks++;

        if (answers_due(link) == 0) {
                timer_start(&link->idle, IDLE_PING);
                return;
        }
        if (link->state == LINK_CONNECTING ? attempt_has_stalled(link) : connection_has_stalled(link)) {
                lose(link, -ETIMEDOUT);
                return;
        }

        /* A server that is merely slow to commit answers this. */
        if (link->state == LINK_CONNECTED && link->silent_ticks >= PROBE_TICKS)
                ping(link, LANE_CONTROL);
        timer_start(&link->tick, TICK);
}

/* Both at one instant, so that the radio wakes once. It also keeps both known to any router on the way. */
static void on_idle(void *context) {
        struct remote_link *link = context;

        if (timer_is_running(&link->tick))
                return;
        ping(link, LANE_CONTROL);
        ping(link, LANE_BULK);
}

void link_retry(struct remote_link *link) {
        if (link->state != LINK_WAITING && link->state != LINK_CONNECTING)
                return;

        link->attempt.awaited = true;
        if (link->state == LINK_WAITING) {
                timer_start_within(&link->next_attempt, 0);
                return;
        }

        link->attempt.outdated = true;
        if (can_start_afresh(link) && link->silent_ticks > 0)
                start_afresh(link);
}

static void on_hung_up(void *context) {
        struct remote_link *link = context;

        link->handler->down(link->context);
}

static void start_over(struct remote_link *link, enum link_state state, const char *trouble) {
        if (link->state == LINK_CONNECTED || state == LINK_OFFLINE)
                timer_start(&link->hung_up, 0);
        hang_up(link);
        timer_stop(&link->next_attempt);
        link->state = state;
        link->attempt.awaited = false;
        link->attempt.fresh_starts = 0;
        link->shut_out = false;
        link->backoff = (struct backoff){ 0 };
        free(link->trouble);
        link->trouble = string_format("%s", trouble);
        link_retry(link);
}

void link_set_offline(struct remote_link *link, bool offline) {
        if (offline && link->state != LINK_OFFLINE)
                start_over(link, LINK_OFFLINE,
                           "the network is switched off for BlueFS; 'bluefs online' switches it on");
        else if (!offline && link->state == LINK_OFFLINE)
                start_over(link, LINK_WAITING, NO_ANSWER_YET);
}

bool link_is_offline(const struct remote_link *link) {
        return link->state == LINK_OFFLINE;
}

void link_reconnect(struct remote_link *link) {
        if (link->state != LINK_OFFLINE)
                start_over(link, LINK_WAITING, NO_ANSWER_YET);
}

/* Unlike a retry, this makes no request wait: nothing says that the server is any nearer. */
void link_recheck(struct remote_link *link) {
        if (link->state == LINK_CONNECTED) {
                ping(link, LANE_CONTROL);
                ping(link, LANE_BULK);
        } else if (link->state == LINK_CONNECTING) {
                link->attempt.outdated = true;
        } else if (link->state == LINK_WAITING && !link->shut_out) {
                link->backoff = (struct backoff){ 0 };
                timer_start_within(&link->next_attempt, 0);
        }
}

struct remote_link *link_new(const struct remote_options *options, struct estimator *estimator,
                             const struct link_handler *handler, void *context) {
        struct remote_link *link = NEW(struct remote_link);

        link->loop = options->loop;
        link->dialer = options->dialer;
        link->volume = options->volume;
        link->estimator = estimator;
        link->compressor = worker_new(link->loop, "compress");
        link->handler = handler;
        link->context = context;
        link->trouble = string_format(NO_ANSWER_YET);
        for (size_t i = 0; i < LANE_COUNT; i++)
                link->lanes[i] = (struct link_lane){ .link = link, .name = i };

        timer_init(&link->next_attempt, link->loop, on_next_attempt, link);
        timer_init(&link->tick, link->loop, on_tick, link);
        timer_init(&link->idle, link->loop, on_idle, link);
        timer_init(&link->hung_up, link->loop, on_hung_up, link);
        link_retry(link);
        return link;
}

void link_stop(struct remote_link *link) {
        hang_up(link);
        timer_stop(&link->next_attempt);
        timer_stop(&link->hung_up);
        link->state = LINK_STOPPED;
        link->attempt.awaited = false;
}

void link_free(struct remote_link *link) {
        link_stop(link);
        worker_free(link->compressor);
        free(link->trouble);
        free(link);
}

bool link_is_up(const struct remote_link *link) {
        return link->state == LINK_CONNECTED;
}

bool link_is_awaited(const struct remote_link *link) {
        return link->attempt.awaited;
}

bool link_is_shut_out(const struct remote_link *link) {
        return link->shut_out;
}

const char *link_trouble(const struct remote_link *link) {
        return link_is_up(link) ? NULL : link->trouble;
}

struct volume_space link_space(const struct remote_link *link) {
        return link->space;
}

usec_t link_round_trip(const struct remote_link *link) {
        return link->round_trip;
}
