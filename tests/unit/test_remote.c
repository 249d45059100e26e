/* The remote device against a scripted server, in virtual time. */
#include <errno.h>

#include "common/compression.h"
#include "common/log.h"
#include "devices/remote.h"
#include "tests/sim/virtual_loop.h"
#include "tests/sim/virtual_network.h"
#include "tests/support/test.h"

#define MEGABIT ((uint64_t) 125000)
#define CHUNK_SIZE (128 * KIB)
#define PENDING 1

static const struct volume_keys keys = { CHUNK_HASH_HMAC_SHA256, { 1 }, { 2 } };
static const struct record_key root_inode = { { 1 }, RECORD_INODE, 0 };

struct chunk {
        struct chunk_id id;
        struct payload *data;
        bool on_server;
};

struct rig {
        struct scheduler *scheduler;
        struct virtual_loop *loop;
        struct virtual_network *network;
        struct virtual_link *link;
        ARRAY(struct chunk) chunks;
        struct write_budget budget;

        struct {
                bool denies;
                unsigned ignored; /* a bit for each type of request that gets no answer */
                void (*tamper)(struct message *answer);
                struct cursor cursor;
                struct peer_id control, bulk;
                unsigned seen[MESSAGE_COMMITTED + 1], bulk_gets, chunks_put;
                struct version last_applied;
        } server;

        struct device *remote;
        struct cursor cursor;
        struct version last_sent;
        unsigned connects, disconnects, changes, finished;
};

/* A request of any kind. */
struct call {
        struct rig *rig;
        int result;
        enum verdict verdict;
        usec_t started, took;
        unsigned place; /* among all that have finished */
        struct chunk_read read;
        struct record_fetch fetch;
        struct remote_barrier barrier;
        struct write_burst burst;
};

/* The server. */

static struct chunk *find_chunk(struct rig *rig, struct chunk_id id) {
        ARRAY_FOREACH (chunk, &rig->chunks)
                if (chunk_id_equal(&chunk->id, &id))
                        return chunk;
        FAIL("the client has made up a chunk");
}

static void send_bytes(struct rig *rig, struct peer_id peer, struct bytes bytes) {
        struct listener *listener = virtual_network_listener(rig->network);
        CLEANUP(payload_unref) struct payload *payload = payload_copy(bytes);

        listener->operations->send(listener, peer, payload);
}

static void answer(struct rig *rig, struct peer_id peer, struct message message) {
        if (rig->server.tamper)
                rig->server.tamper(&message);

        CLEANUP(payload_unref) struct payload *encoded = message_encode(&message);
        send_bytes(rig, peer, payload_bytes(encoded));
}

static void serve_get(struct rig *rig, struct peer_id peer, const struct message *request) {
        rig->server.bulk_gets += peer.value != rig->server.control.value;
        for (struct reader ids = reader_of(request->get.ids); reader_more(&ids);) {
                struct chunk *chunk = find_chunk(rig, read_chunk_id(&ids));
                enum verdict verdict = chunk->on_server ? VERDICT_OK : VERDICT_MISSING_CHUNKS;

                answer(rig, peer,
                       (struct message){ MESSAGE_CHUNK, request->request,
                                         .chunk = { chunk->id, verdict, payload_bytes(chunk->data) } });
        }
}

static void serve_have(struct rig *rig, struct peer_id peer, const struct message *request) {
        SCOPED(writer_release) struct writer lacking = { 0 };

        for (struct reader ids = reader_of(request->have.ids); reader_more(&ids);) {
                struct chunk *chunk = find_chunk(rig, read_chunk_id(&ids));
                if (!chunk->on_server)
                        write_chunk_id(&lacking, &chunk->id);
        }
        answer(rig, peer, (struct message){ MESSAGE_LACKING, request->request, .lacking = { writer_bytes(&lacking) } });
}

static void serve_put(struct rig *rig, struct peer_id peer, const struct message *request) {
        for (struct reader chunks = reader_of(request->put.chunks); reader_more(&chunks); rig->server.chunks_put++) {
                struct chunk *chunk = find_chunk(rig, read_chunk_id(&chunks));

                assert_bytes_equal(read_bytes(&chunks, SIZE_MAX), payload_bytes(chunk->data));
                chunk->on_server = true;
        }
        answer(rig, peer, (struct message){ MESSAGE_STORED, request->request, .stored = { VERDICT_OK } });
}

static void serve_commit(struct rig *rig, struct peer_id peer, const struct message *request) {
        assert_true(version_equal(request->commit.predecessor, rig->server.last_applied));
        for (struct reader changes = reader_of(request->commit.changes); reader_more(&changes);)
                assert_true(find_chunk(rig, read_change(&changes).extent.chunk)->on_server);

        rig->server.last_applied = request->commit.id;
        answer(rig, peer,
               (struct message){ MESSAGE_COMMITTED, request->request,
                                 .committed = { request->commit.id, VERDICT_OK, 9 } });
}

static void serve_fetch(struct rig *rig, struct peer_id peer, const struct message *request) {
        SCOPED(writer_release) struct writer items = { 0 };

        write_batch_item(&items, &(struct batch_item){ BATCH_COVER_OBJECT, request->fetch });
        struct batch batch = { rig->server.cursor, rig->server.cursor, writer_bytes(&items) };
        answer(rig, peer, (struct message){ MESSAGE_FILL, request->request, .fill = { VERDICT_OK, batch } });
}

static void serve_subscribe(struct rig *rig, struct peer_id peer, const struct message *request) {
        bool known = cursor_equal(request->subscribe.cursor, rig->server.cursor);

        rig->server.control = peer;
        answer(rig, peer,
               (struct message){
                       MESSAGE_SUBSCRIBED, request->request,
                       .subscribed = { known ? RESUMPTION_CONTINUED : RESUMPTION_FRESH, rig->server.cursor } });
}

static void serve_hello_or_barrier(struct rig *rig, struct peer_id peer, const struct message *request) {
        rig->server.bulk.value = MAX(rig->server.bulk.value, peer.value);
        answer(rig, peer, (struct message){ request->type + 1, request->request, .welcome = { { 10, 20 } } });
}

struct sender {
        struct rig *rig;
        struct peer_id peer;
};

static bool serve(void *context, struct payload *encoded) {
        static void (*const services[MESSAGE_COMMITTED + 1])(struct rig *, struct peer_id, const struct message *) = {
                [MESSAGE_HELLO] = serve_hello_or_barrier,
                [MESSAGE_BARRIER] = serve_hello_or_barrier,
                [MESSAGE_SUBSCRIBE] = serve_subscribe,
                [MESSAGE_FETCH] = serve_fetch,
                [MESSAGE_GET] = serve_get,
                [MESSAGE_HAVE] = serve_have,
                [MESSAGE_PUT] = serve_put,
                [MESSAGE_COMMIT] = serve_commit,
        };
        const struct sender *sender = context;
        struct rig *rig = sender->rig;
        struct message request;

        assert_ok(message_decode(payload_bytes(encoded), &request));
        if (request.type == MESSAGE_COMPRESSED)
                assert_ok(compression_unpack(&request, serve, context));
        if (request.type >= ELEMENTS(services))
                return true;

        rig->server.seen[request.type]++;
        if (services[request.type] && !(rig->server.ignored & 1U << request.type))
                services[request.type](rig, sender->peer, &request);
        return true;
}

static void on_request(void *context, struct peer_id peer, __attribute__((unused)) const struct public_key *key,
                       struct payload *encoded) {
        serve(&(struct sender){ context, peer }, encoded);
}

static bool on_admits(void *context, __attribute__((unused)) const struct public_key *key) {
        return !((struct rig *) context)->server.denies;
}

static void on_gone(__attribute__((unused)) void *context, __attribute__((unused)) struct peer_id peer) {
}

static void push_change(struct rig *rig) {
        struct cursor from = rig->server.cursor;

        rig->server.cursor = (struct cursor){ from.commit + 1, from.tag + 11 };
        answer(rig, rig->server.control, (struct message){ MESSAGE_CHANGES, .changes = { from, rig->server.cursor } });
}

/* The client. */

static struct cursor on_cursor(void *context) {
        return ((struct rig *) context)->cursor;
}

static void on_connected(void *context, __attribute__((unused)) enum resumption resumption, struct cursor cursor) {
        struct rig *rig = context;

        rig->connects++;
        rig->cursor = cursor;
}

static void on_disconnected(void *context) {
        ((struct rig *) context)->disconnects++;
}

static void on_changed(void *context, const struct batch *batch) {
        struct rig *rig = context;

        assert_true(cursor_equal(batch->from, rig->cursor));
        rig->cursor = batch->to;
        rig->changes++;
}

static struct rig *rig_new(void) {
        static const struct listener_handler server = { on_admits, on_request, on_gone };
        static const struct remote_handler client = { on_cursor, on_connected, on_disconnected, on_changed };
        struct rig *rig = NEW(struct rig);

        log_set_level(LOG_LEVEL_SILENT);
        rig->scheduler = scheduler_new(1);
        rig->loop = virtual_loop_new(rig->scheduler);
        rig->network = virtual_network_new(rig->scheduler);
        rig->link = virtual_link_new(rig->network);
        rig->server.cursor = (struct cursor){ 1, 11 };

        struct listener *listener = virtual_network_listener(rig->network);
        listener->operations->serve(listener, &server, rig);
        rig->remote = remote_new(&(struct remote_options){
                .loop = virtual_loop_interface(rig->loop),
                .dialer = virtual_link_dialer(rig->link, &(struct public_key){ { 1 } }),
                .keys = keys,
                .handler = &client,
                .context = rig,
        });
        return rig;
}

static void rig_free(struct rig *rig) {
        if (rig->remote)
                rig->remote->operations->close(rig->remote);
        assert_int_equal(rig->budget.used, 0);
        ARRAY_FOREACH (chunk, &rig->chunks)
                payload_unref(chunk->data);
        free(rig->chunks.items);
        virtual_network_free(rig->network);
        virtual_loop_free(rig->loop);
        scheduler_free(rig->scheduler);
        free(rig);
}
DEFINE_CLEANUP(struct rig *, rig_free)

static void run(struct rig *rig, usec_t duration) {
        scheduler_run_for(rig->scheduler, duration);
}

static struct rig *rig_connected(usec_t round_trip, uint64_t bytes_per_second) {
        struct rig *rig = rig_new();

        virtual_link_shape(rig->link, round_trip, bytes_per_second);
        run(rig, 10 * SECOND);
        assert_true(remote_is_connected(rig->remote));
        memset(rig->server.seen, 0, sizeof(rig->server.seen));
        return rig;
}

static struct rig *rig_on_lan(void) {
        return rig_connected(MILLISECOND, 1000 * MEGABIT);
}

/* Returns the index of the first. */
static size_t make_chunks(struct rig *rig, size_t count, size_t size, bool on_server) {
        for (size_t i = 0; i < count; i++) {
                struct payload *data = payload_new(size);

                chance_fill(scheduler_chance(rig->scheduler), payload_data(data), size);
                ARRAY_APPEND(&rig->chunks, (struct chunk){ chunk_id_of(&keys, payload_bytes(data)), data, on_server });
        }
        return rig->chunks.count - count;
}

static void begin(struct rig *rig, struct call *call) {
        *call = (struct call){ .rig = rig, .result = PENDING, .started = scheduler_now(rig->scheduler) };
}

static void end(struct call *call, int result) {
        assert_int_equal(call->result, PENDING);
        call->result = result;
        call->took = scheduler_now(call->rig->scheduler) - call->started;
        call->place = call->rig->finished++;
}

static int await(struct call *call) {
        while (call->result == PENDING)
                if (!scheduler_step(call->rig->scheduler, call->started + 10 * MINUTE))
                        FAIL("a request has no end");
        return call->result;
}

static void on_read(struct chunk_read *read, int result, struct payload *data) {
        struct call *call = CONTAINER_OF(read, struct call, read);

        if (result == 0)
                assert_bytes_equal(payload_bytes(data), payload_bytes(find_chunk(call->rig, read->id)->data));
        end(call, result);
}

static void start_read(struct rig *rig, struct call *call, size_t index, bool guess) {
        const struct chunk *chunk = &rig->chunks.items[index];

        begin(rig, call);
        call->read = (struct chunk_read){ chunk->id, payload_bytes(chunk->data).size, guess, on_read };
        rig->remote->operations->read_chunk(rig->remote, &call->read);
        assert_int_equal(call->result, PENDING);
}

static void on_fetched(struct record_fetch *fetch, int result, const struct batch *batch) {
        struct call *call = CONTAINER_OF(fetch, struct call, fetch);

        assert_true(result < 0 || cursor_equal(batch->to, call->rig->cursor));
        end(call, result);
}

static void start_fetch(struct rig *rig, struct call *call) {
        begin(rig, call);
        call->fetch = (struct record_fetch){ root_inode, on_fetched };
        rig->remote->operations->fetch_records(rig->remote, &call->fetch);
        assert_int_equal(call->result, PENDING);
}

static void on_reached(struct remote_barrier *barrier, int result) {
        end(CONTAINER_OF(barrier, struct call, barrier), result);
}

static void start_barrier(struct rig *rig, struct call *call) {
        begin(rig, call);
        call->barrier.done = on_reached;
        remote_barrier(rig->remote, &call->barrier);
}

static void on_written(struct write_burst *burst, int result, const struct outcome *outcome) {
        struct call *call = CONTAINER_OF(burst, struct call, burst);

        if (result == 0)
                call->verdict = outcome->verdict;
        for (size_t i = 0; i < burst->count; i++)
                write_record_unref(burst->records[i]);
        free(burst->records);
        end(call, result);
}

/* These chunks, and a transaction that needs them all. */
static void start_burst(struct rig *rig, struct call *call, size_t first, size_t count) {
        SCOPED(writer_release) struct writer changes = { 0 };

        begin(rig, call);
        call->burst =
                (struct write_burst){ memory_zeroed(count + 1, sizeof(struct write_record *)), count + 1, on_written };
        for (size_t i = 0; i < count; i++) {
                const struct chunk *chunk = &rig->chunks.items[first + i];
                struct extent extent = { i, 1, EXTENT_CHUNK, 0, 1, .chunk = chunk->id };

                call->burst.records[i] = write_record_of_chunk(&rig->budget, &chunk->id, chunk->data);
                write_change(&changes, &(struct change){ CHANGE_EXTENT, { 5 }, .extent = extent });
        }

        struct transaction transaction = { version_after(rig->last_sent, writer_bytes(&changes)), rig->last_sent,
                                           .changes = writer_bytes(&changes) };
        call->burst.records[count] = write_record_of_transaction(&rig->budget, &transaction);
        rig->last_sent = transaction.id;
        rig->remote->operations->write(rig->remote, &call->burst);
}

static void assert_trouble(struct rig *rig, const char *words) {
        const char *trouble = remote_trouble(rig->remote);

        if (!trouble || !strstr(trouble, words))
                FAIL("'%s' does not say '%s'", trouble ? trouble : "", words);
}

static uint64_t attempts(const struct rig *rig) {
        return virtual_link_counters(rig->link).dials / 2;
}

TEST(a_request_waits_for_the_first_attempt) {
        CLEANUP(rig_free) struct rig *rig = rig_new();
        struct call call;

        virtual_link_shape(rig->link, 100 * MILLISECOND, 100 * MEGABIT);
        assert_true(rig->remote->operations->is_usable(rig->remote));
        start_fetch(rig, &call);
        assert_ok(await(&call));

        /* Three round trips of handshake, one for both greetings, and one for the fetch. */
        assert_in_range(call.took, 500 * MILLISECOND, 550 * MILLISECOND);
        assert_int_equal(rig->connects, 1);
        assert_null(remote_trouble(rig->remote));
        assert_int_equal(rig->remote->operations->usage(rig->remote).size, 30);
        assert_in_range(estimator_predict(&rig->remote->estimator, 0), 100 * MILLISECOND, 102 * MILLISECOND);
}

TEST(changes_come_in_order_and_each_is_heard) {
        CLEANUP(rig_free) struct rig *rig = rig_on_lan();
        struct call fetches[200], barrier;

        for (size_t i = 0; i < ELEMENTS(fetches); i++) {
                start_fetch(rig, &fetches[i]);
                push_change(rig);
                run(rig, 3);
        }
        start_barrier(rig, &barrier);
        assert_ok(await(&barrier));
        assert_int_equal(rig->changes, ELEMENTS(fetches));
        for (size_t i = 0; i < ELEMENTS(fetches); i++)
                assert_int_equal(fetches[i].result, 0);

        remote_report_cursor(rig->remote, &(struct device){ .name = "local" }, rig->cursor);
        run(rig, SECOND);
        assert_int_equal(rig->server.seen[MESSAGE_HEARD], ELEMENTS(fetches));
        assert_int_equal(rig->server.seen[MESSAGE_CURSOR], 1);
}

TEST(the_reads_of_one_turn_share_a_message_and_guesses_go_apart) {
        CLEANUP(rig_free) struct rig *rig = rig_on_lan();
        struct call calls[40];

        make_chunks(rig, ELEMENTS(calls), KIB, true);
        for (size_t i = 0; i < ELEMENTS(calls); i++)
                start_read(rig, &calls[i], i, i % 2);
        for (size_t i = 0; i < ELEMENTS(calls); i++)
                assert_ok(await(&calls[i]));
        assert_int_equal(rig->server.seen[MESSAGE_GET], 2);
        assert_int_equal(rig->server.bulk_gets, 1);
}

TEST(a_wrong_chunk_is_never_handed_on) {
        CLEANUP(rig_free) struct rig *rig = rig_on_lan();
        size_t small = make_chunks(rig, 1, 10, true), large = make_chunks(rig, 1, CHUNK_SIZE, true);
        struct call call;

        for (size_t index = small; index <= large; index++) {
                start_read(rig, &call, index, false);
                call.read.size++;
                assert_int_equal(await(&call), -EUCLEAN);

                payload_data(rig->chunks.items[index].data)[5] ^= 1;
                start_read(rig, &call, index, false);
                assert_int_equal(await(&call), -EUCLEAN);
        }
        start_read(rig, &call, make_chunks(rig, 1, 10, false), false);
        assert_int_equal(await(&call), -ENOENT);
        assert_int_equal(rig->disconnects, 0);
}

/* In percent of what the link could have carried. */
static uint64_t use_of_link(uint64_t bytes, usec_t took, uint64_t bytes_per_second) {
        return 100 * bytes * SECOND / took / bytes_per_second;
}

static const struct shape {
        usec_t round_trip;
        uint64_t bytes_per_second;
        size_t chunks;
} shapes[] = {
        { 60 * MILLISECOND, 2 * MEGABIT, 64 },
        { 30 * MILLISECOND, 100 * MEGABIT, 256 },
        { 200 * MILLISECOND, 100 * MEGABIT, 1024 },
};

TEST(reads_fill_the_link_and_a_demand_passes_the_guesses) {
        for (const struct shape *shape = shapes; shape < shapes + ELEMENTS(shapes); shape++) {
                CLEANUP(rig_free) struct rig *rig = rig_connected(shape->round_trip, shape->bytes_per_second);
                CLEANUP(free) struct call *calls = memory_zeroed(shape->chunks, sizeof(*calls));
                struct call demand;

                make_chunks(rig, shape->chunks, CHUNK_SIZE, true);
                for (size_t i = 0; i < shape->chunks; i++)
                        start_read(rig, &calls[i], i, true);
                assert_ok(await(&calls[shape->chunks / 2]));

                start_read(rig, &demand, make_chunks(rig, 1, KIB, true), false);
                assert_ok(await(&demand));
                assert_in_range(demand.took, 0, shape->round_trip + 30 * MILLISECOND);

                struct call *last = &calls[shape->chunks - 1];
                assert_ok(await(last));
                assert_in_range(use_of_link(shape->chunks * CHUNK_SIZE, last->took, shape->bytes_per_second), 90, 100);

                uint64_t pipe = shape->bytes_per_second * shape->round_trip / SECOND;
                assert_in_range(estimator_pipe_size(&rig->remote->estimator), pipe * 8 / 10, pipe * 12 / 10);
        }
}

TEST(uploads_fill_the_link_and_keep_its_queue_short) {
        for (const struct shape *shape = shapes; shape < shapes + ELEMENTS(shapes); shape++) {
                CLEANUP(rig_free) struct rig *rig = rig_connected(shape->round_trip, shape->bytes_per_second);
                struct call bursts[16], guess;
                size_t each = shape->chunks / ELEMENTS(bursts);

                for (size_t i = 0; i < ELEMENTS(bursts); i++)
                        start_burst(rig, &bursts[i], make_chunks(rig, each, CHUNK_SIZE, false), each);
                assert_ok(await(&bursts[8]));

                /* Its request stands behind all that is queued on the bulk connection. */
                start_read(rig, &guess, make_chunks(rig, 1, KIB, true), true);
                assert_ok(await(&guess));
                assert_in_range(guess.took, 0, 1200 * MILLISECOND);

                struct call *last = &bursts[ELEMENTS(bursts) - 1];
                assert_ok(await(last));
                assert_in_range(use_of_link(shape->chunks * CHUNK_SIZE, last->took, shape->bytes_per_second), 88, 100);
                for (size_t i = 1; i < ELEMENTS(bursts); i++)
                        assert_true(bursts[i].verdict == VERDICT_OK && bursts[i].place > bursts[i - 1].place);
        }
}

TEST(small_bursts_take_one_round_trip_together) {
        CLEANUP(rig_free) struct rig *rig = rig_connected(100 * MILLISECOND, 1000 * MEGABIT);
        struct call bursts[10];

        for (size_t i = 0; i < ELEMENTS(bursts); i++)
                start_burst(rig, &bursts[i], make_chunks(rig, 50, 100, false), 50);
        assert_ok(await(&bursts[9]));
        assert_in_range(bursts[9].took, 0, 110 * MILLISECOND);
        assert_int_equal(rig->server.seen[MESSAGE_HAVE], 0);
        assert_int_equal(rig->server.seen[MESSAGE_PUT], ELEMENTS(bursts));
}

TEST(many_chunks_keep_to_the_limits_of_a_message_and_go_once) {
        CLEANUP(rig_free) struct rig *rig = rig_on_lan();
        size_t count = CHUNKS_PER_MESSAGE_MAX + 500;
        struct call first, again;

        make_chunks(rig, count - 10, 16, false);
        make_chunks(rig, 10, CHUNK_SIZE, false);
        start_burst(rig, &first, 0, count);
        start_burst(rig, &again, count - 20, 20);
        assert_ok(await(&again));
        assert_int_equal(first.verdict, VERDICT_OK);
        assert_int_equal(rig->server.seen[MESSAGE_HAVE], 2);
        assert_int_equal(rig->server.chunks_put, count);
}

TEST(an_interrupted_upload_resumes) {
        CLEANUP(rig_free) struct rig *rig = rig_connected(30 * MILLISECOND, 10 * MEGABIT);
        struct call call;

        make_chunks(rig, 40, CHUNK_SIZE, false);
        start_burst(rig, &call, 0, 40);
        run(rig, 2 * SECOND);
        virtual_link_set_state(rig->link, LINK_CUT);
        assert_int_equal(await(&call), -ENETDOWN);
        assert_in_range(rig->server.chunks_put, 10, 30);

        virtual_link_set_state(rig->link, LINK_UP);
        remote_retry(rig->remote);
        rig->last_sent = VERSION_NONE;
        start_burst(rig, &call, 0, 40);
        assert_ok(await(&call));
        assert_int_equal(rig->server.chunks_put, 40);
}

TEST(silence_fails_the_first_request_in_seconds_and_later_ones_at_once) {
        for (enum link_state silence = LINK_STALLED; silence <= LINK_DEAF; silence++) {
                CLEANUP(rig_free) struct rig *rig = rig_on_lan();
                struct call first, trickle[40];
                size_t count = 0;

                virtual_link_set_state(rig->link, silence);
                start_burst(rig, &first, make_chunks(rig, 1, KIB, false), 1);
                while (first.result == PENDING && count < ELEMENTS(trickle)) {
                        start_fetch(rig, &trickle[count++]);
                        run(rig, 500 * MILLISECOND);
                }
                assert_int_equal(first.result, -ENETDOWN);
                assert_in_range(first.took, 9 * SECOND, 13 * SECOND);
                assert_trouble(rig, "does not answer");

                run(rig, SECOND);
                assert_false(rig->remote->operations->is_usable(rig->remote));
                start_fetch(rig, &first);
                assert_int_equal(await(&first), -ENETDOWN);
                assert_in_range(first.took, 0, 10 * MILLISECOND);
        }
}

TEST(a_crawling_link_is_not_taken_for_dead) {
        CLEANUP(rig_free) struct rig *rig = rig_connected(500 * MILLISECOND, 2 * KIB);
        struct call call;

        start_burst(rig, &call, make_chunks(rig, 1, 2 * CHUNK_SIZE, false), 1);
        assert_ok(await(&call));
        assert_true(call.took > 2 * MINUTE);
        start_read(rig, &call, 0, false);
        assert_ok(await(&call));
}

TEST(a_slow_commit_is_waited_for_but_not_for_ever) {
        CLEANUP(rig_free) struct rig *rig = rig_on_lan();
        struct call call;

        rig->server.ignored = 1U << MESSAGE_COMMIT;
        start_burst(rig, &call, 0, 0);
        assert_int_equal(await(&call), -ENETDOWN);
        assert_in_range(call.took, MINUTE, 70 * SECOND);
}

TEST(an_idle_client_pings_every_five_minutes_and_so_notices_a_loss) {
        CLEANUP(rig_free) struct rig *rig = rig_on_lan();
        uint64_t events = scheduler_events_fired(rig->scheduler);

        run(rig, 4 * MINUTE);
        assert_int_equal(scheduler_events_fired(rig->scheduler), events);
        run(rig, 58 * MINUTE);
        assert_int_equal(rig->server.seen[MESSAGE_BARRIER], 12);
        assert_int_equal(rig->disconnects, 0);

        virtual_link_set_state(rig->link, LINK_DEAF);
        run(rig, 6 * MINUTE);
        assert_false(remote_is_connected(rig->remote));
}

TEST(it_reconnects_by_itself_and_ever_more_rarely) {
        CLEANUP(rig_free) struct rig *rig = rig_on_lan();

        push_change(rig);
        run(rig, SECOND);
        virtual_link_set_state(rig->link, LINK_CUT);
        run(rig, 300 * MILLISECOND);
        assert_int_equal(attempts(rig), 2);
        assert_trouble(rig, "refuses the connection");

        run(rig, 2 * MINUTE);
        virtual_link_set_state(rig->link, LINK_UP);
        run(rig, 16 * SECOND);
        assert_int_equal(rig->connects, 2);
        assert_in_range(attempts(rig), 12, 20);
        assert_int_equal(rig->cursor.commit, 2);

        virtual_link_set_state(rig->link, LINK_CUT);
        run(rig, 10 * MINUTE);
        uint64_t before = attempts(rig);
        run(rig, 30 * MINUTE);
        assert_in_range(attempts(rig) - before, 30, 40);
}

TEST(losing_one_connection_drops_both) {
        CLEANUP(rig_free) struct rig *rig = rig_on_lan();
        struct listener *listener = virtual_network_listener(rig->network);
        struct call call;

        rig->server.ignored = 1U << MESSAGE_FETCH;
        start_fetch(rig, &call);
        listener->operations->drop(listener, rig->server.bulk);
        assert_int_equal(await(&call), -ENETDOWN);
        assert_in_range(call.took, 0, 10 * MILLISECOND);
        run(rig, SECOND);
        assert_int_equal(rig->connects, 2);
}

TEST(a_retry_replaces_an_attempt_that_went_into_the_void) {
        for (usec_t age = 100 * MILLISECOND; age < 5 * SECOND; age += 700 * MILLISECOND) {
                CLEANUP(rig_free) struct rig *rig = rig_new();
                struct call call;

                rig->server.ignored = 1U << MESSAGE_HELLO | 1U << MESSAGE_SUBSCRIBE;
                run(rig, age);
                rig->server.ignored = 0;
                remote_retry(rig->remote);
                start_barrier(rig, &call);
                assert_ok(await(&call));
                assert_in_range(call.took, 0, 2 * SECOND);
        }
}

TEST(retries_do_not_keep_a_request_waiting) {
        CLEANUP(rig_free) struct rig *rig = rig_new();
        struct call call;

        virtual_link_set_state(rig->link, LINK_STALLED);
        start_fetch(rig, &call);
        for (int i = 0; i < 100; i++) {
                remote_retry(rig->remote);
                run(rig, 100 * MILLISECOND);
        }
        assert_int_equal(call.result, -ENETDOWN);
}

TEST(a_client_that_is_shut_out_says_so_and_keeps_quiet) {
        CLEANUP(rig_free) struct rig *rig = rig_on_lan();

        rig->server.denies = true;
        answer(rig, rig->server.control, (struct message){ MESSAGE_REFUSED, .refused = { REFUSAL_REVOKED } });
        run(rig, 3 * MINUTE);
        assert_true(remote_is_shut_out(rig->remote));
        assert_trouble(rig, "revoked this machine");
        assert_int_equal(attempts(rig), 1);

        run(rig, 3 * MINUTE);
        assert_trouble(rig, "does not admit");
        virtual_link_set_state(rig->link, LINK_CUT);
        run(rig, 6 * MINUTE);
        assert_true(remote_is_shut_out(rig->remote));

        virtual_link_set_state(rig->link, LINK_UP);
        rig->server.denies = false;
        remote_retry(rig->remote);
        run(rig, SECOND);
        assert_false(remote_is_shut_out(rig->remote));
}

TEST(another_protocol_version_is_named) {
        CLEANUP(rig_free) struct rig *rig = rig_on_lan();

        send_bytes(rig, rig->server.control, bytes_of("\7\0\5", 3));
        run(rig, SECOND);
        assert_trouble(rig, "version 7, and this machine version 1");
}

static void wrong_number(struct message *answer) {
        answer->request += 1000;
}

static void wrong_type(struct message *answer) {
        *answer = (struct message){ MESSAGE_WELCOME, answer->request };
}

static void wrong_content(struct message *answer) {
        if (answer->type == MESSAGE_FILL)
                answer->fill.batch.items.size = 0;
        if (answer->type == MESSAGE_CHUNK)
                answer->chunk.id.bytes[0] ^= 1;
        if (answer->type == MESSAGE_LACKING)
                answer->lacking.ids = bytes_of(keys.chunk_key, sizeof(struct chunk_id));
        if (answer->type == MESSAGE_COMMITTED)
                answer->committed.transaction.bytes[0] ^= 1;
}

static void wrong_cursor(struct message *answer) {
        if (answer->type == MESSAGE_FILL)
                answer->fill.batch.to.commit++;
        if (answer->type == MESSAGE_CHANGES)
                answer->changes.from.tag++;
        if (answer->type == MESSAGE_SUBSCRIBED)
                answer->subscribed.cursor.commit++;
}

static void assert_drops_the_link(struct rig *rig, struct call *call) {
        assert_int_equal(await(call), -ENETDOWN);
        assert_trouble(rig, "breaks the protocol");
        rig->last_sent = rig->server.last_applied;
        remote_retry(rig->remote);
}

TEST(an_answer_that_does_not_fit_drops_the_link) {
        void (*const tampers[])(struct message *) = { wrong_number, wrong_type, wrong_content };
        struct call call;

        for (size_t i = 0; i < 4 * ELEMENTS(tampers); i++) {
                CLEANUP(rig_free) struct rig *rig = rig_on_lan();

                rig->server.tamper = tampers[i / 4];
                make_chunks(rig, 3, CHUNK_SIZE, false);
                if (i % 4 == 0)
                        start_fetch(rig, &call);
                else if (i % 4 == 1)
                        start_read(rig, &call, 0, false);
                else
                        start_burst(rig, &call, 0, i % 4 == 2 ? 0 : 3);
                assert_drops_the_link(rig, &call);
        }
}

TEST(a_gap_in_the_stream_drops_the_link) {
        CLEANUP(rig_free) struct rig *rig = rig_on_lan();
        struct call call;

        rig->server.tamper = wrong_cursor;
        start_fetch(rig, &call);
        assert_drops_the_link(rig, &call);
        start_barrier(rig, &call);
        assert_drops_the_link(rig, &call);
        assert_int_equal(rig->connects, 1);

        rig->server.tamper = NULL;
        run(rig, SECOND);
        rig->server.tamper = wrong_cursor;
        push_change(rig);
        start_barrier(rig, &call);
        assert_drops_the_link(rig, &call);
        assert_int_equal(rig->changes, 0);
}

TEST(no_message_that_nobody_asked_for_is_believed) {
        for (unsigned i = 2 * MESSAGE_JOIN; i < 2 * (MESSAGE_COMMITTED + 1); i++) {
                CLEANUP(rig_free) struct rig *rig = rig_on_lan();

                answer(rig, i % 2 ? rig->server.control : rig->server.bulk, (struct message){ i / 2, 1 });
                run(rig, 100 * MILLISECOND);
                assert_int_equal(rig->disconnects, 1);
        }
}

TEST(closing_at_any_moment_ends_every_request) {
        for (usec_t moment = 0; moment < 30 * MILLISECOND; moment += 250) {
                CLEANUP(rig_free) struct rig *rig = rig_new();
                struct call calls[6];

                make_chunks(rig, 3, CHUNK_SIZE, true);
                for (size_t i = 0; i < 3; i++)
                        start_read(rig, &calls[i], i, i == 2);
                start_fetch(rig, &calls[3]);
                start_barrier(rig, &calls[4]);
                start_burst(rig, &calls[5], make_chunks(rig, 3, CHUNK_SIZE, false), 3);

                run(rig, moment);
                rig->remote->operations->close(rig->remote);
                rig->remote = NULL;
                for (size_t i = 0; i < ELEMENTS(calls); i++)
                        assert_true(calls[i].result == 0 || calls[i].result == -ECANCELED);
        }
}

TEST(offline_fails_all_at_once_and_nothing_wakes) {
        CLEANUP(rig_free) struct rig *rig = rig_on_lan();
        struct call under_way, later;

        start_fetch(rig, &under_way);
        remote_set_offline(rig->remote, true);
        start_fetch(rig, &later);
        run(rig, 10 * MILLISECOND);
        assert_int_equal(under_way.result, -ENETDOWN);
        assert_int_equal(later.result, -ENETDOWN);
        assert_trouble(rig, "bluefs online");

        uint64_t events = scheduler_events_fired(rig->scheduler);
        remote_retry(rig->remote);
        remote_recheck(rig->remote);
        remote_reconnect(rig->remote);
        run(rig, 60 * MINUTE);
        assert_int_equal(scheduler_events_fired(rig->scheduler), events);

        remote_set_offline(rig->remote, false);
        start_fetch(rig, &later);
        assert_ok(await(&later));
}

TEST(a_recheck_cuts_the_back_off_short) {
        CLEANUP(rig_free) struct rig *rig = rig_on_lan();

        virtual_link_set_state(rig->link, LINK_CUT);
        run(rig, 30 * MINUTE);
        virtual_link_set_state(rig->link, LINK_UP);
        remote_recheck(rig->remote);
        run(rig, 100 * MILLISECOND);
        assert_true(remote_is_connected(rig->remote));
}

TEST(a_recheck_keeps_a_sound_connection_and_finds_a_dead_one) {
        CLEANUP(rig_free) struct rig *rig = rig_on_lan();

        remote_recheck(rig->remote);
        run(rig, MINUTE);
        assert_int_equal(rig->disconnects, 0);

        virtual_link_set_state(rig->link, LINK_STALLED);
        remote_recheck(rig->remote);
        run(rig, 13 * SECOND);
        assert_false(remote_is_connected(rig->remote));
}

TEST(a_reconnect_fails_what_is_under_way_and_starts_anew) {
        CLEANUP(rig_free) struct rig *rig = rig_on_lan();
        struct call call;

        start_fetch(rig, &call);
        remote_reconnect(rig->remote);
        assert_int_equal(await(&call), -ENETDOWN);
        run(rig, 100 * MILLISECOND);
        assert_int_equal(rig->disconnects, 1);
        assert_int_equal(rig->connects, 2);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_request_waits_for_the_first_attempt),
                cmocka_unit_test(changes_come_in_order_and_each_is_heard),
                cmocka_unit_test(the_reads_of_one_turn_share_a_message_and_guesses_go_apart),
                cmocka_unit_test(a_wrong_chunk_is_never_handed_on),
                cmocka_unit_test(reads_fill_the_link_and_a_demand_passes_the_guesses),
                cmocka_unit_test(uploads_fill_the_link_and_keep_its_queue_short),
                cmocka_unit_test(small_bursts_take_one_round_trip_together),
                cmocka_unit_test(many_chunks_keep_to_the_limits_of_a_message_and_go_once),
                cmocka_unit_test(an_interrupted_upload_resumes),
                cmocka_unit_test(silence_fails_the_first_request_in_seconds_and_later_ones_at_once),
                cmocka_unit_test(a_crawling_link_is_not_taken_for_dead),
                cmocka_unit_test(a_slow_commit_is_waited_for_but_not_for_ever),
                cmocka_unit_test(an_idle_client_pings_every_five_minutes_and_so_notices_a_loss),
                cmocka_unit_test(it_reconnects_by_itself_and_ever_more_rarely),
                cmocka_unit_test(losing_one_connection_drops_both),
                cmocka_unit_test(a_retry_replaces_an_attempt_that_went_into_the_void),
                cmocka_unit_test(retries_do_not_keep_a_request_waiting),
                cmocka_unit_test(a_client_that_is_shut_out_says_so_and_keeps_quiet),
                cmocka_unit_test(another_protocol_version_is_named),
                cmocka_unit_test(an_answer_that_does_not_fit_drops_the_link),
                cmocka_unit_test(a_gap_in_the_stream_drops_the_link),
                cmocka_unit_test(no_message_that_nobody_asked_for_is_believed),
                cmocka_unit_test(closing_at_any_moment_ends_every_request),
                cmocka_unit_test(offline_fails_all_at_once_and_nothing_wakes),
                cmocka_unit_test(a_recheck_cuts_the_back_off_short),
                cmocka_unit_test(a_recheck_keeps_a_sound_connection_and_finds_a_dead_one),
                cmocka_unit_test(a_reconnect_fails_what_is_under_way_and_starts_anew),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
