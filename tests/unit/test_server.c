/* The server as its clients and its keeper meet it: on a virtual loop and disk, behind a listener that the test plays.
 */
#include <errno.h>
#include <sys/stat.h>

#include "common/compression.h"
#include "common/log.h"
#include "common/pack.h"
#include "server/admin.h"
#include "server/mutes.h"
#include "server/server.h"
#include "tests/sim/virtual_disk.h"
#include "tests/sim/virtual_loop.h"
#include "tests/support/test.h"

#define PEERS_MAX 64

struct peer {
        struct peer_id id;
        struct public_key key;
        struct enrolment enrolment;
        ARRAY(struct payload *) inbox;
        size_t taken; /* the rest of the inbox is its backlog */
        size_t backlog;
        bool dropped;
};

struct rig {
        struct listener listener;
        const struct listener_handler *handler;
        void *context;
        struct scheduler *scheduler;
        struct virtual_loop *loop;
        struct virtual_disk *medium;
        struct disk *disk;
        struct admin *admin;
        struct server *server;
        struct peer peers[PEERS_MAX];
        size_t peer_count;
        uint8_t keys_made;
};

static struct peer *peer_at(struct listener *listener, struct peer_id id) {
        return &CONTAINER_OF(listener, struct rig, listener)->peers[id.value];
}

static void on_serve(struct listener *listener, const struct listener_handler *handler, void *context) {
        struct rig *rig = CONTAINER_OF(listener, struct rig, listener);

        rig->handler = handler;
        rig->context = context;
}

static void on_send(struct listener *listener, struct peer_id id, struct payload *message) {
        assert_false(peer_at(listener, id)->dropped);
        ARRAY_APPEND(&peer_at(listener, id)->inbox, payload_ref(message));
        peer_at(listener, id)->backlog += payload_bytes(message).size;
}

static size_t on_backlog(struct listener *listener, struct peer_id id) {
        return peer_at(listener, id)->backlog;
}

static void on_drop(struct listener *listener, struct peer_id id) {
        peer_at(listener, id)->dropped = true;
}

static void start(struct rig *rig) {
        struct loop *loop = virtual_loop_interface(rig->loop);

        rig->disk = virtual_disk_open(rig->medium);
        assert_ok(admin_open(rig->disk, loop, &rig->admin));
        assert_ok(server_open(&(struct server_options){ loop, rig->disk, &rig->listener }, &rig->server));
}

static void stop(struct rig *rig) {
        server_close(TAKE(rig->server));
        admin_close(TAKE(rig->admin));
        disk_close(TAKE(rig->disk));
}

static struct rig *rig_new(uint64_t seed) {
        static const struct listener_operations operations = { on_serve, on_send, on_backlog, on_drop };
        struct rig *rig = NEW(struct rig);

        rig->listener.operations = &operations;
        rig->scheduler = scheduler_new(seed);
        rig->loop = virtual_loop_new(rig->scheduler);
        rig->medium = virtual_disk_new(seed);
        return rig;
}

static void rig_free(struct rig *rig) {
        if (rig->admin)
                assert_ok(admin_check(rig->admin));
        stop(rig);
        for (size_t i = 0; i < rig->peer_count; i++) {
                ARRAY_FOREACH (message, &rig->peers[i].inbox)
                        payload_unref(*message);
                free(rig->peers[i].inbox.items);
        }
        virtual_disk_free(rig->medium);
        virtual_loop_free(rig->loop);
        scheduler_free(rig->scheduler);
        free(rig);
}
DEFINE_CLEANUP(struct rig *, rig_free)

#define RIG                                                                                                            \
        CLEANUP(rig_free) struct rig *rig = rig_new(1);                                                                \
        start(rig)

static struct peer *dial(struct rig *rig, struct public_key key) {
        assert_true(rig->peer_count < PEERS_MAX && rig->handler->admits(rig->context, &key));
        rig->peers[rig->peer_count] = (struct peer){ { rig->peer_count }, key };
        return &rig->peers[rig->peer_count++];
}

static void say(struct rig *rig, struct peer *peer, struct message message) {
        CLEANUP(payload_unref) struct payload *encoded = message_encode(&message);

        if (!peer->dropped)
                rig->handler->received(rig->context, peer->id, &peer->key, encoded);
}

static bool has_mail(struct rig *rig, struct peer *peer) {
        usec_t deadline = scheduler_now(rig->scheduler) + 5 * SECOND;

        while (peer->taken == peer->inbox.count && scheduler_step(rig->scheduler, deadline))
                continue;
        return peer->taken < peer->inbox.count;
}

static struct message hear_any(struct rig *rig, struct peer *peer) {
        struct message message;

        if (!has_mail(rig, peer))
                FAIL("the server says nothing");
        struct bytes encoded = payload_bytes(peer->inbox.items[peer->taken++]);
        peer->backlog -= encoded.size;
        assert_ok(message_decode(encoded, &message));
        return message;
}

static struct message hear(struct rig *rig, struct peer *peer, enum message_type type) {
        struct message message = hear_any(rig, peer);

        assert_int_equal(message.type, type);
        return message;
}

static void expect_refusal(struct rig *rig, struct peer *peer, enum refusal reason) {
        assert_int_equal(hear(rig, peer, MESSAGE_REFUSED).refused.reason, reason);
        assert_true(peer->dropped);
}

static struct public_key invite(struct rig *rig, struct invitation_terms terms) {
        struct secret_key secret;

        assert_ok(admin_invite(rig->admin, &terms, &secret));
        return public_key_of(&secret);
}

static struct peer *ask_to_join(struct rig *rig, struct public_key invitation, uint8_t key, const char *name,
                                bool name_is_default) {
        struct peer *peer = dial(rig, invitation);

        say(rig, peer,
            (struct message){ MESSAGE_JOIN, .join = { { { key } }, bytes_of_string(name), name_is_default } });
        return peer;
}

static struct peer *reconnect(struct rig *rig, const struct peer *earlier) {
        struct peer *peer = dial(rig, earlier->key);

        peer->enrolment = earlier->enrolment;
        say(rig, peer, (struct message){ MESSAGE_HELLO, .hello = { peer->enrolment.volume } });
        return peer;
}

static struct peer *greeted(struct rig *rig, struct peer *peer) {
        hear(rig, peer, MESSAGE_WELCOME);
        return peer;
}

static struct peer *enrol(struct rig *rig, const char *name, struct invitation_terms terms) {
        uint8_t key = ++rig->keys_made;
        struct message joined = hear(rig, ask_to_join(rig, invite(rig, terms), key, name, false), MESSAGE_JOINED);

        return greeted(rig, reconnect(rig, &(struct peer){ .key = { { key } }, joined.joined }));
}

static struct peer *client(struct rig *rig, const char *name) {
        return enrol(rig, name, (struct invitation_terms){ 0 });
}

static struct message subscribe(struct rig *rig, struct peer *peer, struct cursor cursor) {
        say(rig, peer, (struct message){ MESSAGE_SUBSCRIBE, .subscribe = { cursor } });
        return hear(rig, peer, MESSAGE_SUBSCRIBED);
}

static struct chunk_id put(struct rig *rig, struct peer *peer, struct bytes data) {
        SCOPED(writer_release) struct writer chunks = { 0 };
        struct chunk_id id = chunk_id_of(&peer->enrolment.keys, data);

        write_chunk_id(&chunks, &id);
        write_bytes(&chunks, data);
        say(rig, peer, (struct message){ MESSAGE_PUT, .put = { writer_bytes(&chunks) } });
        return id;
}

static struct message get(struct rig *rig, struct peer *peer, struct chunk_id id) {
        say(rig, peer, (struct message){ MESSAGE_GET, .get = { bytes_of(&id, sizeof(id)) } });
        return hear(rig, peer, MESSAGE_CHUNK);
}

/* Makes a file in the root, with data that was put before, and so many bytes of extended attributes. */
static void commit_file_as(struct rig *rig, struct peer *peer, uint64_t number, struct bytes data, size_t ballast,
                           bool novel) {
        SCOPED(writer_release) struct writer changes = { 0 };
        CLEANUP(free) char *name = string_format("file-%u", (unsigned) number), *zeros = memory_zeroed(ballast + 1, 1);
        struct inode root = { S_IFDIR }, file = { S_IFREG, .size = data.size, .data_version = VERSION_SELF };
        struct extent extent = { 0, data.size, EXTENT_CHUNK, 0, data.size };
        struct object_id id = { 100 + number };

        extent.chunk = chunk_id_of(&peer->enrolment.keys, data);
        write_change(&changes, &(struct change){ CHANGE_INODE, OBJECT_ROOT, .inode = { false, root, root } });
        write_change(&changes,
                     &(struct change){ CHANGE_ENTRY, OBJECT_ROOT, .entry = { bytes_of_string(name), .after = id } });
        write_change(&changes, &(struct change){ CHANGE_INODE, id, .inode = { true, .after = file } });
        write_change(&changes,
                     &(struct change){ CHANGE_XATTR, id,
                                       .xattr.xattr = { bytes_of_string("user.ballast"), bytes_of(zeros, ballast) } });
        if (data.size > 0)
                write_change(&changes, &(struct change){ CHANGE_EXTENT, id, .extent = extent });
        say(rig, peer,
            (struct message){ MESSAGE_COMMIT, .commit = { version_after(VERSION_NONE, writer_bytes(&changes)),
                                                          .changes = writer_bytes(&changes), .novel = novel } });
}

static void commit_file(struct rig *rig, struct peer *peer, uint64_t number, struct bytes data, size_t ballast) {
        commit_file_as(rig, peer, number, data, ballast, false);
}

static enum verdict outcome(struct rig *rig, struct peer *peer) {
        return hear(rig, peer, MESSAGE_COMMITTED).committed.verdict;
}

static enum verdict stored(struct rig *rig, struct peer *peer) {
        return hear(rig, peer, MESSAGE_STORED).stored.verdict;
}

#define NOTHING bytes_of("", 0)
#define TEXT bytes_of_string("some text")

TEST(a_folder_that_is_foreign_or_newer_is_left_untouched) {
        CLEANUP(rig_free) struct rig *rig = rig_new(1);
        struct loop *loop = virtual_loop_interface(rig->loop);
        struct admin *admin;

        rig->disk = virtual_disk_open(rig->medium);
        assert_ok(disk_save(rig->disk, "holiday.jpg", TEXT));
        uint64_t steps = virtual_disk_counters(rig->medium).steps;
        assert_int_equal(admin_open(rig->disk, loop, &admin), -ENOTEMPTY);
        assert_int_equal(virtual_disk_counters(rig->medium).steps, steps);

        assert_ok(disk_save(rig->disk, "format", bytes_of("BlueFSsv\2\0\0\0", 12)));
        steps = virtual_disk_counters(rig->medium).steps;
        assert_int_equal(admin_open(rig->disk, loop, &admin), -EPROTONOSUPPORT);
        assert_int_equal(virtual_disk_counters(rig->medium).steps, steps);
}

TEST(metadata_that_has_vanished_is_not_taken_for_an_empty_server) {
        RIG;

        stop(rig);
        rig->disk = virtual_disk_open(rig->medium);
        assert_ok(disk_remove_store(rig->disk, "metadata"));
        assert_int_equal(admin_open(rig->disk, virtual_loop_interface(rig->loop), &rig->admin), -EUCLEAN);
}

TEST(chunks_fill_one_pack_after_another) {
        RIG;
        CLEANUP(free) uint8_t *data = memory_zeroed(256 * KIB, 1);
        struct peer *ada = client(rig, "ada");
        struct chunk_id ids[2 * PACK_SIZE_TARGET / (256 * KIB) + 1];

        for (size_t i = 0; i < ELEMENTS(ids); i++) {
                data[0] = (uint8_t) i;
                ids[i] = put(rig, ada, bytes_of(data, 256 * KIB));
                assert_int_equal(stored(rig, ada), VERDICT_OK);
        }
        virtual_disk_power_cut(rig->medium);
        stop(rig);
        start(rig);

        ada = reconnect(rig, ada);
        assert_int_equal(hear(rig, ada, MESSAGE_WELCOME).welcome.space.used, ELEMENTS(ids) * 256 * KIB);
        say(rig, ada, (struct message){ MESSAGE_GET, .get = { bytes_of(ids, sizeof(ids)) } });
        for (size_t i = 0; i < ELEMENTS(ids); i++) {
                data[0] = (uint8_t) i;
                assert_bytes_equal(hear(rig, ada, MESSAGE_CHUNK).chunk.data, bytes_of(data, 256 * KIB));
        }
}

TEST(a_set_up_that_loses_power_anywhere_is_finished_later) {
        for (uint64_t n = 1, struck = true; struck; n++) {
                CLEANUP(rig_free) struct rig *rig = rig_new(n);

                rig->disk = virtual_disk_open(rig->medium);
                virtual_disk_power_cut_at(rig->medium, n);
                int r = admin_open(rig->disk, virtual_loop_interface(rig->loop), &rig->admin);
                struck = virtual_disk_fault_struck(rig->medium);
                assert_int_equal(r < 0, struck);
                virtual_disk_power_cut_at(rig->medium, 0);
                stop(rig);

                start(rig);
                struct secret_key key = admin_secret_key(rig->admin);
                assert_ok(admin_remember_address(rig->admin, "127.0.0.1:7741"));
                virtual_disk_power_cut(rig->medium);
                stop(rig);

                CLEANUP(free) char *address = NULL;
                start(rig);
                assert_memory_equal(admin_secret_key(rig->admin).bytes, key.bytes, sizeof(key));
                assert_int_equal(admin_recall_address(rig->admin, &address), 1);
                assert_string_equal(address, "127.0.0.1:7741");
        }
}

TEST(an_invitation_admits_one_client_for_a_while) {
        RIG;
        struct public_key first = invite(rig, (struct invitation_terms){ 0 });
        struct public_key second = invite(rig, (struct invitation_terms){ 0 });
        struct public_key brief = invite(rig, (struct invitation_terms){ .lifetime = MINUTE });

        assert_false(rig->handler->admits(rig->context, &(struct public_key){ { 1 } }));
        assert_string_equal(hear(rig, ask_to_join(rig, first, 1, "ada", false), MESSAGE_JOINED).joined.volume_name,
                            "main");
        assert_string_equal(hear(rig, ask_to_join(rig, first, 1, "ada", true), MESSAGE_JOINED).joined.client_name,
                            "ada");
        expect_refusal(rig, ask_to_join(rig, first, 2, "bob", false), REFUSAL_INVITATION_USED);

        expect_refusal(rig, ask_to_join(rig, second, 1, "bob", false), REFUSAL_MALFORMED);
        expect_refusal(rig, ask_to_join(rig, second, 2, "ada", false), REFUSAL_NAME_TAKEN);
        assert_string_equal(hear(rig, ask_to_join(rig, second, 2, "ada", true), MESSAGE_JOINED).joined.client_name,
                            "ada-2");

        expect_refusal(rig, reconnect(rig, &(struct peer){ .key = brief }), REFUSAL_MALFORMED);
        scheduler_run_for(rig->scheduler, 2 * MINUTE);
        expect_refusal(rig, ask_to_join(rig, brief, 3, "eve", false), REFUSAL_INVITATION_EXPIRED);
}

TEST(a_revoked_client_commits_nothing_and_is_told_why) {
        RIG;
        struct peer *ada = client(rig, "ada"), *idle = greeted(rig, reconnect(rig, ada)), *bob = client(rig, "bob");

        assert_int_equal(admin_revoke(rig->admin, "nobody"), -ENOENT);
        assert_ok(admin_revoke(rig->admin, "ada"));
        commit_file(rig, ada, 1, NOTHING, 0);
        expect_refusal(rig, ada, REFUSAL_REVOKED);
        server_recheck_clients(rig->server);
        expect_refusal(rig, idle, REFUSAL_REVOKED);
        expect_refusal(rig, reconnect(rig, ada), REFUSAL_REVOKED);

        assert_int_equal(subscribe(rig, bob, (struct cursor){ 0 }).subscribed.cursor.commit, 1);
        client(rig, "ada");
}

TEST(a_client_reaches_only_its_own_volume_and_may_be_read_only) {
        RIG;
        struct peer *ada = client(rig, "ada"), *eve = enrol(rig, "eve", (struct invitation_terms){ "other" });
        struct peer *guest = enrol(rig, "guest", (struct invitation_terms){ .read_only = true });
        struct chunk_id id = put(rig, ada, TEXT);

        assert_int_equal(stored(rig, ada), VERDICT_OK);
        assert_bytes_equal(get(rig, guest, id).chunk.data, TEXT);
        put(rig, guest, TEXT);
        assert_int_equal(stored(rig, guest), VERDICT_READ_ONLY);
        commit_file(rig, guest, 1, TEXT, 0);
        assert_int_equal(outcome(rig, guest), VERDICT_READ_ONLY);

        assert_int_equal(get(rig, eve, id).chunk.verdict, VERDICT_MISSING_CHUNKS);
        say(rig, eve, (struct message){ MESSAGE_HAVE, .have = { bytes_of(&id, sizeof(id)) } });
        assert_int_equal(hear(rig, eve, MESSAGE_LACKING).lacking.ids.size, sizeof(id));

        /* Under the other volume's key, its ids do not match their data. */
        eve->enrolment = ada->enrolment;
        put(rig, eve, TEXT);
        assert_int_equal(stored(rig, eve), VERDICT_INVALID);
        commit_file(rig, eve, 1, TEXT, 0);
        assert_int_equal(outcome(rig, eve), VERDICT_MISSING_CHUNKS);
        expect_refusal(rig, reconnect(rig, eve), REFUSAL_MALFORMED);
}

TEST(a_message_out_of_place_ends_only_its_own_connection) {
        RIG;
        struct peer *ada = client(rig, "ada"), *rude = dial(rig, ada->key), *newer = dial(rig, ada->key);
        CLEANUP(payload_unref) struct payload *future = payload_copy(bytes_of("\x09\0\x04\0\0\0\0\0\0\0\0", 11));

        say(rig, rude, (struct message){ MESSAGE_BARRIER });
        expect_refusal(rig, rude, REFUSAL_MALFORMED);
        rig->handler->received(rig->context, newer->id, &newer->key, future);
        expect_refusal(rig, newer, REFUSAL_PROTOCOL_VERSION);
        rude = greeted(rig, reconnect(rig, ada));
        say(rig, rude, (struct message){ MESSAGE_HEARD });
        expect_refusal(rig, rude, REFUSAL_MALFORMED);

        say(rig, ada, (struct message){ MESSAGE_BARRIER, 7 });
        assert_int_equal(hear(rig, ada, MESSAGE_REACHED).request, 7);
}

TEST(changes_are_pushed_and_resume_at_a_cursor_that_the_server_made) {
        RIG;
        struct peer *ada = client(rig, "ada"), *bob = client(rig, "bob");
        struct message first = subscribe(rig, bob, (struct cursor){ 0 });
        struct cursor cursor = first.subscribed.cursor;

        assert_int_equal(first.subscribed.resumption, RESUMPTION_FRESH);
        commit_file(rig, ada, 1, NOTHING, 0);
        struct batch pushed = hear(rig, bob, MESSAGE_CHANGES).changes;
        assert_true(cursor_equal(pushed.from, cursor) && pushed.to.commit == 2);
        commit_file(rig, ada, 2, NOTHING, 0);
        hear(rig, bob, MESSAGE_CHANGES);

        virtual_disk_power_cut(rig->medium);
        stop(rig);
        start(rig);
        bob = greeted(rig, reconnect(rig, bob));
        assert_int_equal(subscribe(rig, bob, cursor).subscribed.resumption, RESUMPTION_CONTINUED);
        assert_int_equal(hear(rig, bob, MESSAGE_CHANGES).changes.to.commit, 3);

        cursor.tag++;
        bob = greeted(rig, reconnect(rig, bob));
        assert_int_equal(subscribe(rig, bob, cursor).subscribed.resumption, RESUMPTION_UNKNOWN);
        assert_true(scheduler_run_until_idle(rig->scheduler, SECOND));
}

static void mute_root(struct rig *rig, struct peer *peer, uint64_t commit) {
        SCOPED(writer_release) struct writer ids = { 0 };

        write_object_id(&ids, OBJECT_ROOT);
        say(rig, peer, (struct message){ MESSAGE_MUTE, .mute = { commit, { writer_bytes(&ids) } } });
}

static bool next_changes_touch_root(struct rig *rig, struct peer *writer, struct peer *reader, uint64_t number) {
        commit_file(rig, writer, number, NOTHING, 0);
        assert_int_equal(outcome(rig, writer), VERDICT_OK);

        struct reader items = reader_of(hear(rig, reader, MESSAGE_CHANGES).changes.items);
        return object_equal(read_batch_item(&items).key.object, OBJECT_ROOT);
}

TEST(a_mute_counts_only_in_its_place_in_the_stream) {
        RIG;
        struct peer *writer = client(rig, "writer"), *reader = client(rig, "reader"), *early = client(rig, "early");

        mute_root(rig, early, 0);
        expect_refusal(rig, early, REFUSAL_MALFORMED);

        /* It crosses a commit that is not novel. */
        subscribe(rig, reader, (struct cursor){ 0 });
        assert_true(next_changes_touch_root(rig, writer, reader, 1));
        mute_root(rig, reader, 1);
        assert_true(next_changes_touch_root(rig, writer, reader, 2));

        mute_root(rig, reader, 3);
        assert_false(next_changes_touch_root(rig, writer, reader, 3));
        mute_root(rig, reader, 5);
        expect_refusal(rig, reader, REFUSAL_MALFORMED);
}

static void mute_all(struct rig *rig, struct peer *peer, uint64_t commit) {
        SCOPED(writer_release) struct writer ids = { 0 };

        write_object_id(&ids, OBJECT_ROOT);
        write_object_id(&ids, (struct object_id){ UINT64_MAX });
        say(rig, peer, (struct message){ MESSAGE_MUTE, .mute = { commit, { .gaps = writer_bytes(&ids) } } });
}

TEST(a_gap_counts_only_if_it_has_crossed_no_commit) {
        RIG;
        struct peer *writer = client(rig, "writer"), *reader = client(rig, "reader");

        subscribe(rig, reader, (struct cursor){ 0 });
        commit_file_as(rig, writer, 1, NOTHING, 0, true);
        assert_int_equal(outcome(rig, writer), VERDICT_OK);
        hear(rig, reader, MESSAGE_CHANGES);
        mute_all(rig, reader, 1);
        assert_true(next_changes_touch_root(rig, writer, reader, 2));

        mute_all(rig, reader, 3);
        assert_false(next_changes_touch_root(rig, writer, reader, 3));
}

TEST(pushes_keep_to_their_window_and_answers_wait_behind_them) {
        RIG;
        struct peer *ada = client(rig, "ada"), *bob = client(rig, "bob");
        struct cursor cursor = subscribe(rig, bob, (struct cursor){ 0 }).subscribed.cursor;
        struct message message;

        for (uint64_t i = 0; i < 100; i++) {
                commit_file(rig, ada, i, NOTHING, 64 * KIB);
                assert_int_equal(outcome(rig, ada), VERDICT_OK);
        }
        say(rig, bob, (struct message){ MESSAGE_FETCH, .fetch = { OBJECT_ROOT, RECORD_INODE, 0 } });
        say(rig, bob, (struct message){ MESSAGE_BARRIER });
        assert_true(scheduler_run_until_idle(rig->scheduler, SECOND));
        assert_in_range(bob->backlog, CHANGES_WINDOW, CHANGES_WINDOW + MIB);

        while ((message = hear_any(rig, bob)).type == MESSAGE_CHANGES) {
                assert_true(cursor_equal(message.changes.from, cursor));
                cursor = message.changes.to;
                say(rig, bob, (struct message){ MESSAGE_HEARD });
        }
        assert_int_equal(cursor.commit, 101);
        assert_true(message.type == MESSAGE_FILL && cursor_equal(message.fill.batch.to, cursor));
        hear(rig, bob, MESSAGE_REACHED);
}

TEST(what_waits_is_committed_together_even_if_the_store_asks_for_retries) {
        RIG;
        struct peer *ada = client(rig, "ada");
        uint64_t syncs = virtual_disk_counters(rig->medium).syncs;

        virtual_disk_set_retry_odds(rig->medium, 2);
        virtual_loop_set_job_delay(rig->loop, 10 * MILLISECOND);
        for (uint64_t i = 0; i < 50; i++)
                commit_file(rig, ada, i, NOTHING, 0);
        for (uint64_t i = 0; i < 50; i++)
                assert_int_equal(hear(rig, ada, MESSAGE_COMMITTED).committed.commit, 2 + i);
        assert_in_range(virtual_disk_counters(rig->medium).syncs - syncs, 1, 2);
}

/* Whether the fault has struck. */
static bool commit_with_fault_at(uint64_t n, bool power_cut) {
        CLEANUP(rig_free) struct rig *rig = rig_new(n);

        start(rig);
        struct peer *ada = client(rig, "ada");
        if (power_cut)
                virtual_disk_power_cut_at(rig->medium, n);
        else
                virtual_disk_fail_at(rig->medium, n, -EIO);

        struct chunk_id id = put(rig, ada, TEXT);
        commit_file(rig, ada, 1, TEXT, 0);
        stored(rig, ada);
        bool acknowledged = outcome(rig, ada) == VERDICT_OK, struck = virtual_disk_fault_struck(rig->medium);
        assert_true(acknowledged || struck);

        virtual_disk_power_cut_at(rig->medium, 0);
        virtual_disk_power_cut(rig->medium);
        stop(rig);
        start(rig);

        ada = greeted(rig, reconnect(rig, ada));
        bool applied = subscribe(rig, ada, (struct cursor){ 0 }).subscribed.cursor.commit == 2;
        struct message chunk = get(rig, ada, id);
        if (acknowledged && !applied)
                FAIL("a fault at step %u has lost an acknowledged commit", (unsigned) n);
        if (applied || chunk.chunk.verdict != VERDICT_MISSING_CHUNKS)
                assert_bytes_equal(chunk.chunk.data, TEXT);
        return struck;
}

TEST(no_fault_loses_an_acknowledged_commit_or_leaves_one_without_its_data) {
        for (int power_cut = 0; power_cut <= 1; power_cut++) {
                uint64_t n = 1;

                while (commit_with_fault_at(n, power_cut))
                        n++;
                assert_true(n > 4);
        }
}

TEST(a_full_disk_refuses_data_and_serves_all_else) {
        RIG;
        CLEANUP(free) uint8_t *zeros = memory_zeroed(256 * KIB, 1);
        struct bytes large = bytes_of(zeros, 256 * KIB);
        struct peer *ada = client(rig, "ada");
        struct chunk_id id = put(rig, ada, TEXT);

        assert_int_equal(stored(rig, ada), VERDICT_OK);
        virtual_disk_set_capacity(rig->medium, virtual_disk_counters(rig->medium).used + 128 * KIB);
        put(rig, ada, large);
        assert_int_equal(stored(rig, ada), VERDICT_NO_SPACE);
        commit_file(rig, ada, 1, large, 0);
        assert_int_equal(outcome(rig, ada), VERDICT_NO_SPACE);

        assert_bytes_equal(get(rig, ada, id).chunk.data, TEXT);
        commit_file(rig, ada, 2, TEXT, 0);
        assert_int_equal(outcome(rig, ada), VERDICT_OK);

        virtual_disk_set_capacity(rig->medium, GIB);
        put(rig, ada, large);
        commit_file(rig, ada, 1, large, 0);
        assert_int_equal(stored(rig, ada), VERDICT_OK);
        assert_int_equal(outcome(rig, ada), VERDICT_OK);
}

TEST(a_request_opens_a_pack_once_for_all_the_chunks_that_it_holds) {
        RIG;
        SCOPED(writer_release) struct writer chunks = { 0 };
        struct peer *ada = client(rig, "ada");
        struct chunk_id ids[20];

        for (size_t i = 0; i < ELEMENTS(ids); i++) {
                ids[i] = put(rig, ada, bytes_of(&i, sizeof(i)));
                assert_int_equal(stored(rig, ada), VERDICT_OK);
                write_chunk_id(&chunks, &ids[i]);
                write_bytes(&chunks, bytes_of(&i, sizeof(i)));
        }

        /* One read for each chunk, and one for the pack's header. */
        uint64_t reads = virtual_disk_counters(rig->medium).reads;
        say(rig, ada, (struct message){ MESSAGE_PUT, .put = { writer_bytes(&chunks) } });
        assert_int_equal(stored(rig, ada), VERDICT_OK);
        assert_int_equal(virtual_disk_counters(rig->medium).reads - reads, ELEMENTS(ids) + 1);

        reads = virtual_disk_counters(rig->medium).reads;
        say(rig, ada, (struct message){ MESSAGE_HAVE, .have = { bytes_of(ids, sizeof(ids)) } });
        assert_int_equal(hear(rig, ada, MESSAGE_LACKING).lacking.ids.size, 0);
        assert_int_equal(virtual_disk_counters(rig->medium).reads - reads, ELEMENTS(ids) + 1);
}

static int flip_first_chunk(void *rig, const char *name) {
        CLEANUP(free) char *path = string_format("packs/%s", name);

        return virtual_disk_flip(((struct rig *) rig)->medium, path, 90);
}

TEST(a_damaged_chunk_is_never_served) {
        RIG;
        struct peer *ada = client(rig, "ada");
        struct chunk_id id = put(rig, ada, TEXT);

        assert_int_equal(stored(rig, ada), VERDICT_OK);
        assert_ok(disk_list(rig->disk, "packs", flip_first_chunk, rig));
        assert_int_equal(get(rig, ada, id).chunk.verdict, VERDICT_DAMAGED);
}

TEST(a_client_that_does_not_read_or_does_not_wait_takes_bounded_memory) {
        RIG;
        CLEANUP(free) uint8_t *zeros = memory_zeroed(256 * KIB, 1);
        struct bytes large = bytes_of(zeros, 256 * KIB);
        struct peer *ada = client(rig, "ada"), *deaf = greeted(rig, reconnect(rig, ada));
        struct chunk_id id = chunk_id_of(&ada->enrolment.keys, large);

        for (size_t i = 0; i < BYTES_IN_FLIGHT_MAX / large.size; i++)
                put(rig, ada, large);
        for (size_t i = 0; i < BYTES_IN_FLIGHT_MAX / large.size; i++)
                assert_int_equal(stored(rig, ada), VERDICT_OK);
        for (size_t i = 0; i < 2 * BYTES_IN_FLIGHT_MAX / large.size; i++)
                put(rig, ada, large);
        expect_refusal(rig, ada, REFUSAL_LIMIT);

        for (int i = 0; i < 1000; i++)
                say(rig, deaf, (struct message){ MESSAGE_GET, .get = { bytes_of(&id, sizeof(id)) } });
        assert_true(scheduler_run_until_idle(rig->scheduler, 10 * MINUTE));
        assert_in_range(deaf->backlog, BYTES_IN_FLIGHT_MAX, 2 * BYTES_IN_FLIGHT_MAX);
        assert_true(deaf->dropped);
}

/* Gives the bytes that it could send before it was refused. */
static size_t put_without_waiting(struct rig *rig, struct peer *peer) {
        CLEANUP(free) uint8_t *zeros = memory_zeroed(256 * KIB, 1);
        size_t size = 0;

        for (; !peer->dropped && size < 4 * BYTES_IN_FLIGHT_MAX; size += 256 * KIB)
                put(rig, peer, bytes_of(zeros, 256 * KIB));
        expect_refusal(rig, peer, REFUSAL_LIMIT);
        return size;
}

/* Subscribes, and mutes the root and so many ids that lie apart. */
static void mute_runs(struct rig *rig, struct peer *peer, uint64_t runs) {
        uint64_t commit = subscribe(rig, peer, (struct cursor){ 0 }).subscribed.cursor.commit;

        for (uint64_t count = 0; count < runs;) {
                SCOPED(writer_release) struct writer ids = { 0 };

                while (ids.size < MUTE_LIST_SIZE_MAX && count < runs)
                        write_object_id(&ids, (struct object_id){ OBJECT_ROOT.value + 2 * count++ });
                say(rig, peer, (struct message){ MESSAGE_MUTE, .mute = { commit, { writer_bytes(&ids) } } });
        }
}

TEST(the_more_clients_there_are_the_fewer_mutes_each_may_keep) {
        RIG;
        struct peer *ada = client(rig, "ada"), *bob = client(rig, "bob");

        mute_runs(rig, bob, MUTES_MAX - 10);
        for (uint64_t number = 1; number <= 2; number++) {
                commit_file_as(rig, ada, number, NOTHING, 0, true);
                assert_false(has_mail(rig, bob));
        }

        for (unsigned i = 0; i < 20; i++) {
                CLEANUP(free) char *name = string_format("guest-%u", i);

                greeted(rig, reconnect(rig, client(rig, name)));
        }
        for (uint64_t number = 3; number <= 4; number++) {
                commit_file_as(rig, ada, number, NOTHING, 0, true);
                assert_int_equal(has_mail(rig, bob), number == 4);
        }
}

TEST(mutes_count_towards_the_memory_of_a_connection) {
        RIG;
        struct peer *ada = client(rig, "ada"), *bob = client(rig, "bob");

        mute_runs(rig, bob, MUTES_MAX);
        assert_in_range(put_without_waiting(rig, bob), BYTES_IN_FLIGHT_MAX, put_without_waiting(rig, ada) - MIB);
}

TEST(a_compressed_message_counts_for_what_it_holds) {
        RIG;
        CLEANUP(free) uint8_t *zeros = memory_zeroed(256 * KIB, 1);
        SCOPED(writer_release) struct writer chunks = { 0 };
        struct peer *ada = client(rig, "ada"), *unknown = dial(rig, ada->key), *garbled = reconnect(rig, ada);
        struct message tiny;
        size_t size = 0;

        write_chunk_id(&chunks, &(struct chunk_id){ 0 });
        write_bytes(&chunks, bytes_of(zeros, 256 * KIB));
        CLEANUP(payload_unref)
        struct payload *plain = message_encode(&(struct message){ MESSAGE_PUT, .put = { writer_bytes(&chunks) } });
        CLEANUP(payload_unref) struct payload *packed = compression_pack(&plain, 1);
        assert_in_range(payload_bytes(packed).size, 1, KIB);
        assert_ok(message_decode(payload_bytes(packed), &tiny));

        for (; !ada->dropped && size < 4 * BYTES_IN_FLIGHT_MAX; size += chunks.size)
                say(rig, ada, tiny);
        expect_refusal(rig, ada, REFUSAL_LIMIT);
        assert_in_range(size, BYTES_IN_FLIGHT_MAX, 2 * BYTES_IN_FLIGHT_MAX + MIB);

        say(rig, unknown, tiny);
        expect_refusal(rig, unknown, REFUSAL_MALFORMED);
        tiny.compressed.frame.size--;
        say(rig, greeted(rig, garbled), tiny);
        expect_refusal(rig, garbled, REFUSAL_MALFORMED);
}

TEST(connections_that_a_client_left_behind_make_way_for_new_ones) {
        RIG;
        struct peer *first = client(rig, "ada");

        for (int i = 0; i < 20; i++)
                greeted(rig, reconnect(rig, first));
        expect_refusal(rig, first, REFUSAL_LIMIT);
}

TEST(cursors_are_written_lazily_and_listed) {
        RIG;
        SCOPED(client_list_release) struct client_list list = { 0 };
        struct peer *bob = client(rig, "bob"), *ada = client(rig, "ada");
        struct cursor cursor = subscribe(rig, bob, (struct cursor){ 0 }).subscribed.cursor;
        uint64_t commits = virtual_disk_counters(rig->medium).commits;

        say(rig, ada, (struct message){ MESSAGE_CURSOR, .cursor = { { 5 }, bytes_of_string("stick"), cursor } });
        say(rig, bob, (struct message){ MESSAGE_CURSOR, .cursor = { { 5 }, bytes_of_string("stick"), cursor } });
        scheduler_run_for(rig->scheduler, 5 * SECOND);
        assert_int_equal(virtual_disk_counters(rig->medium).commits, commits);
        assert_true(scheduler_run_until_idle(rig->scheduler, MINUTE));
        assert_int_equal(virtual_disk_counters(rig->medium).commits, commits + 1);

        assert_ok(admin_list_clients(rig->admin, &list));
        assert_int_equal(list.clients.count, 2);
        assert_string_equal(list.clients.items[0].name, "ada");
        assert_int_equal(list.clients.items[0].devices.count, 1);
        assert_int_equal(list.clients.items[1].devices.count, 1);
        assert_true(cursor_equal(list.clients.items[1].devices.items[0].cursor, cursor));
}

TEST(a_server_may_be_closed_with_work_under_way) {
        RIG;
        struct peer *ada = client(rig, "ada");
        struct chunk_id id = put(rig, ada, TEXT);

        commit_file(rig, ada, 1, TEXT, 0);
        say(rig, ada, (struct message){ MESSAGE_GET, .get = { bytes_of(&id, sizeof(id)) } });
        stop(rig);
        assert_false(has_mail(rig, ada));

        start(rig);
        assert_bytes_equal(get(rig, greeted(rig, reconnect(rig, ada)), id).chunk.data, TEXT);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_folder_that_is_foreign_or_newer_is_left_untouched),
                cmocka_unit_test(metadata_that_has_vanished_is_not_taken_for_an_empty_server),
                cmocka_unit_test(chunks_fill_one_pack_after_another),
                cmocka_unit_test(a_set_up_that_loses_power_anywhere_is_finished_later),
                cmocka_unit_test(an_invitation_admits_one_client_for_a_while),
                cmocka_unit_test(a_revoked_client_commits_nothing_and_is_told_why),
                cmocka_unit_test(a_client_reaches_only_its_own_volume_and_may_be_read_only),
                cmocka_unit_test(a_message_out_of_place_ends_only_its_own_connection),
                cmocka_unit_test(changes_are_pushed_and_resume_at_a_cursor_that_the_server_made),
                cmocka_unit_test(a_mute_counts_only_in_its_place_in_the_stream),
                cmocka_unit_test(a_gap_counts_only_if_it_has_crossed_no_commit),
                cmocka_unit_test(pushes_keep_to_their_window_and_answers_wait_behind_them),
                cmocka_unit_test(what_waits_is_committed_together_even_if_the_store_asks_for_retries),
                cmocka_unit_test(no_fault_loses_an_acknowledged_commit_or_leaves_one_without_its_data),
                cmocka_unit_test(a_full_disk_refuses_data_and_serves_all_else),
                cmocka_unit_test(a_request_opens_a_pack_once_for_all_the_chunks_that_it_holds),
                cmocka_unit_test(a_damaged_chunk_is_never_served),
                cmocka_unit_test(a_client_that_does_not_read_or_does_not_wait_takes_bounded_memory),
                cmocka_unit_test(the_more_clients_there_are_the_fewer_mutes_each_may_keep),
                cmocka_unit_test(mutes_count_towards_the_memory_of_a_connection),
                cmocka_unit_test(a_compressed_message_counts_for_what_it_holds),
                cmocka_unit_test(connections_that_a_client_left_behind_make_way_for_new_ones),
                cmocka_unit_test(cursors_are_written_lazily_and_listed),
                cmocka_unit_test(a_server_may_be_closed_with_work_under_way),
        };

        log_set_level(LOG_LEVEL_SILENT);
        return cmocka_run_group_tests(tests, NULL, NULL);
}
