#include "devices/remote_reads.h"

#include <bsd/sys/queue.h>
#include <errno.h>

#include "common/chunker.h"
#include "devices/remote_window.h"

#define CONTROL_BYTES_MAX ((size_t) (256 * KIB))
/* About what a CHUNK holds beside its data. Counting it bounds the number of tiny chunks under way too. */
#define CHUNK_OVERHEAD 128
/* Hashing this much costs less than handing it to a thread and back. */
#define INLINE_VERIFY_SIZE_MAX (16 * KIB)
/* Over less, the time between arrivals is mostly noise. */
#define TRANSFER_SAMPLE_SIZE (64 * KIB)

struct wanted {
        struct remote_reads *reads;
        struct chunk_read *read;
        TAILQ_ENTRY(wanted) queue;
        struct window_ticket ticket;

        struct job verification;
        struct payload *data;
        bool genuine;
};

TAILQ_HEAD(wanted_list, wanted);

/* A GET that has not been answered in full. */
struct get {
        uint64_t request;
        struct wanted_list due;
        TAILQ_ENTRY(get) queue;
};

struct read_lane {
        struct window window;
        TAILQ_HEAD(, get) gets;
};

struct remote_reads {
        struct loop *loop;
        struct remote_link *link;
        struct estimator *estimator;
        struct volume_keys keys;
        struct worker *verifier;

        struct wanted_list demands, guesses; /* not yet sent */
        struct read_lane lanes[LANE_COUNT];

        struct {
                size_t size;
                usec_t elapsed, last_arrival;
        } transfer;
};

static void reset_windows(struct remote_reads *reads) {
        reads->lanes[LANE_CONTROL].window = window_new(CONTROL_BYTES_MAX);
        reads->lanes[LANE_BULK].window = window_new(READ_BYTES_IN_FLIGHT_MAX - CHUNK_SIZE_MAX - CHUNK_OVERHEAD);
}

struct remote_reads *reads_new(struct remote_link *link, const struct remote_options *options,
                               struct estimator *estimator) {
        struct remote_reads *reads = NEW(struct remote_reads);

        reads->loop = options->loop;
        reads->link = link;
        reads->estimator = estimator;
        reads->keys = options->keys;
        reads->verifier = worker_new(options->loop, "verify");
        TAILQ_INIT(&reads->demands);
        TAILQ_INIT(&reads->guesses);
        for (size_t i = 0; i < LANE_COUNT; i++)
                TAILQ_INIT(&reads->lanes[i].gets);
        reset_windows(reads);
        return reads;
}

void reads_drain(struct remote_reads *reads) {
        worker_free(TAKE(reads->verifier));
}

void reads_free(struct remote_reads *reads) {
        free(reads);
}

void reads_add(struct remote_reads *reads, struct chunk_read *read) {
        struct wanted_list *list = read->guess ? &reads->guesses : &reads->demands;
        struct wanted *wanted = NEW(struct wanted);

        wanted->reads = reads;
        wanted->read = read;
        TAILQ_INSERT_TAIL(list, wanted, queue);
}

bool reads_hurry(struct remote_reads *reads, const struct chunk_id *id) {
        struct wanted *wanted;

        TAILQ_FOREACH (wanted, &reads->guesses, queue)
                if (chunk_id_equal(&wanted->read->id, id)) {
                        TAILQ_REMOVE(&reads->guesses, wanted, queue);
                        TAILQ_INSERT_TAIL(&reads->demands, wanted, queue);
                        return true;
                }
        return false;
}

static size_t cost_of(const struct wanted *wanted) {
        return MIN(wanted->read->size, CHUNK_SIZE_MAX) + CHUNK_OVERHEAD;
}

/* The list whose first read may go on this lane now, if any. */
static struct wanted_list *next_source(struct remote_reads *reads, enum lane_name lane) {
        const struct window *window = &reads->lanes[lane].window;
        struct wanted_list *source =
                TAILQ_EMPTY(&reads->demands) && lane == LANE_BULK ? &reads->guesses : &reads->demands;

        if (TAILQ_EMPTY(source))
                return NULL;
        if (lane == LANE_BULK)
                return window_has_room(window) ? source : NULL;
        return window->messages == 0 || window->bytes + cost_of(TAILQ_FIRST(source)) <= window->size ? source : NULL;
}

static void send_get(struct remote_reads *reads, enum lane_name lane) {
        SCOPED(writer_release) struct writer ids = { 0 };
        struct get *get = NEW(struct get);
        usec_t now = loop_now(reads->loop);
        size_t count = 0;

        TAILQ_INIT(&get->due);
        for (struct wanted_list *source; count < CHUNKS_PER_MESSAGE_MAX && (source = next_source(reads, lane));
             count++) {
                struct wanted *wanted = TAILQ_FIRST(source);

                TAILQ_REMOVE(source, wanted, queue);
                TAILQ_INSERT_TAIL(&get->due, wanted, queue);
                wanted->ticket = window_enter(&reads->lanes[lane].window, cost_of(wanted), now);
                write_chunk_id(&ids, &wanted->read->id);
        }

        struct message message = { .type = MESSAGE_GET, .get = { writer_bytes(&ids) } };
        get->request = link_send(reads->link, lane, &message, count);
        TAILQ_INSERT_TAIL(&reads->lanes[lane].gets, get, queue);
}

void reads_send(struct remote_reads *reads) {
        for (enum lane_name lane = LANE_CONTROL; lane < LANE_COUNT; lane++)
                while (next_source(reads, lane))
                        send_get(reads, lane);
}

/* It is on no list any more. */
static void finish(struct wanted *wanted, int result) {
        wanted->read->done(wanted->read, result, result < 0 ? NULL : wanted->data);
        payload_unref(wanted->data);
        free(wanted);
}

static void verify(struct job *job) {
        struct wanted *wanted = CONTAINER_OF(job, struct wanted, verification);
        struct chunk_id id = chunk_id_of(&wanted->reads->keys, payload_bytes(wanted->data));

        wanted->genuine = chunk_id_equal(&id, &wanted->read->id);
}

static void on_verified(struct job *job) {
        struct wanted *wanted = CONTAINER_OF(job, struct wanted, verification);

        finish(wanted, wanted->genuine ? 0 : -EUCLEAN);
}

/* A chunk had the link from when the one before it had arrived, or from when it could first have begun to. */
static void time_transfer(struct remote_reads *reads, const struct window_ticket *ticket, size_t size, usec_t now) {
        usec_t latency = reads->estimator->latency.samples > 0 ? estimator_predict(reads->estimator, 0) : 0;
        usec_t start = MAX(reads->transfer.last_arrival, ticket->sent + latency);

        reads->transfer.last_arrival = now;
        reads->transfer.elapsed += now - MIN(start, now);
        reads->transfer.size += size;
        if (reads->transfer.size < TRANSFER_SAMPLE_SIZE || reads->transfer.elapsed == 0)
                return;

        estimator_add_transfer(reads->estimator, reads->transfer.size, reads->transfer.elapsed);
        reads->transfer.size = 0;
        reads->transfer.elapsed = 0;
}

/* Takes the read that message answers off its list; NULL if there is none. */
static struct wanted *take_answered(struct read_lane *lane, const struct message *message) {
        struct get *get;

        TAILQ_FOREACH (get, &lane->gets, queue)
                if (get->request == message->request)
                        break;
        if (!get)
                return NULL;

        struct wanted *wanted = TAILQ_FIRST(&get->due);
        if (!chunk_id_equal(&wanted->read->id, &message->chunk.id))
                return NULL;

        TAILQ_REMOVE(&get->due, wanted, queue);
        if (TAILQ_EMPTY(&get->due)) {
                TAILQ_REMOVE(&lane->gets, get, queue);
                free(get);
        }
        return wanted;
}

static int result_of(const struct message *message, const struct chunk_read *read) {
        switch (message->chunk.verdict) {
        case VERDICT_OK:
                return message->chunk.data.size == read->size ? 0 : -EUCLEAN;
        case VERDICT_MISSING_CHUNKS:
                return -ENOENT;
        case VERDICT_DAMAGED:
                return -EUCLEAN;
        default:
                return -EIO;
        }
}

int reads_receive(struct remote_reads *reads, enum lane_name lane, const struct message *message,
                  struct payload *encoded) {
        usec_t now = loop_now(reads->loop);

        struct wanted *wanted = take_answered(&reads->lanes[lane], message);
        if (!wanted)
                return -EBADMSG;
        window_leave(&reads->lanes[lane].window, &wanted->ticket, now, link_round_trip(reads->link));

        int result = result_of(message, wanted->read);
        if (result < 0) {
                finish(wanted, result);
                return 0;
        }

        time_transfer(reads, &wanted->ticket, message->chunk.data.size, now);
        wanted->data = payload_slice(encoded, message->chunk.data);
        wanted->verification = (struct job){ .run = verify, .done = on_verified };
        if (message->chunk.data.size > INLINE_VERIFY_SIZE_MAX) {
                worker_submit(reads->verifier, &wanted->verification);
        } else {
                verify(&wanted->verification);
                on_verified(&wanted->verification);
        }
        return 0;
}

bool reads_fail(struct remote_reads *reads, int error) {
        struct wanted_list failed = TAILQ_HEAD_INITIALIZER(failed);
        struct wanted *wanted, *next_wanted;
        struct get *get, *next_get;

        for (struct read_lane *lane = reads->lanes; lane < reads->lanes + LANE_COUNT; lane++) {
                TAILQ_FOREACH_SAFE (get, &lane->gets, queue, next_get) {
                        TAILQ_CONCAT(&failed, &get->due, queue);
                        free(get);
                }
                TAILQ_INIT(&lane->gets);
        }
        TAILQ_CONCAT(&failed, &reads->demands, queue);
        TAILQ_CONCAT(&failed, &reads->guesses, queue);
        reset_windows(reads);

        bool any = !TAILQ_EMPTY(&failed);
        TAILQ_FOREACH_SAFE (wanted, &failed, queue, next_wanted)
                finish(wanted, error);
        return any;
}
