#include <errno.h>
#include <stdio.h>

#include "devices/join.h"
#include "tests/sim/virtual_loop.h"
#include "tests/sim/virtual_network.h"
#include "tests/support/test.h"

struct scene {
        /* The far end. With no answer, it stays silent. */
        bool absent, denies;
        struct message answer;
        uint8_t version;
        int64_t expires;

        struct listener *listener;
        struct join *join;
        bool done;
        int result;
        struct enrolment enrolment;
        char trouble[1024];
};

static bool on_admits(void *context, __attribute__((unused)) const struct public_key *key) {
        return !((struct scene *) context)->denies;
}

static void on_received(void *context, struct peer_id peer, __attribute__((unused)) const struct public_key *key,
                        struct payload *encoded) {
        struct scene *scene = context;
        struct message request;

        assert_ok(message_decode(payload_bytes(encoded), &request));
        assert_int_equal(request.type, MESSAGE_JOIN);
        assert_int_equal(request.join.key.bytes[0], 2);
        assert_bytes_equal(request.join.name, bytes_of_string("laptop"));
        if (scene->answer.type == 0)
                return;

        CLEANUP(payload_unref) struct payload *plain = message_encode(&scene->answer);
        CLEANUP(payload_unref) struct payload *answer = payload_copy(payload_bytes(plain));
        payload_data(answer)[0] = scene->version ? scene->version : PROTOCOL_VERSION;
        scene->listener->operations->send(scene->listener, peer, answer);
}

static void on_gone(__attribute__((unused)) void *context, __attribute__((unused)) struct peer_id peer) {
}

static void on_done(void *context, int result, const struct enrolment *enrolment, const char *trouble) {
        struct scene *scene = context;

        assert_false(scene->done);
        join_free(scene->join);
        scene->done = true;
        scene->result = result;
        if (result == 0)
                scene->enrolment = *enrolment;
        else
                snprintf(scene->trouble, sizeof(scene->trouble), "%s", trouble);
}

static void play(struct scene *scene) {
        static const struct listener_handler handler = { on_admits, on_received, on_gone };
        CLEANUP(scheduler_free) struct scheduler *scheduler = scheduler_new(1);
        CLEANUP(virtual_loop_free) struct virtual_loop *loop = virtual_loop_new(scheduler);
        CLEANUP(virtual_network_free) struct virtual_network *network = virtual_network_new(scheduler);

        scene->listener = virtual_network_listener(network);
        if (!scene->absent)
                scene->listener->operations->serve(scene->listener, &handler, scene);
        scene->join = join_start(&(struct join_options){
                .loop = virtual_loop_interface(loop),
                .dialer = virtual_link_dialer(virtual_link_new(network), &(struct public_key){ { 1 } }),
                .key = { { 2 } },
                .name = "laptop",
                .server = "nas:7741",
                .expires = scene->expires,
                .done = on_done,
                .context = scene,
        });
        assert_true(scheduler_run_until(scheduler, &scene->done, JOIN_TIMEOUT + SECOND));
        assert_true(scheduler_run_until_idle(scheduler, SECOND));
}

static void assert_fails(struct scene scene, int error, const char *words) {
        play(&scene);
        assert_int_equal(scene.result, error);
        if (!strstr(scene.trouble, words))
                FAIL("'%s' does not say '%s'", scene.trouble, words);
}

static struct message refusal(enum refusal reason) {
        return (struct message){ MESSAGE_REFUSED, .refused = { reason, bytes_of_string("disk\nfull") } };
}

TEST(an_invited_machine_learns_its_volume) {
        struct scene scene = {
                .answer = { MESSAGE_JOINED, 1,
                            .joined = { { 3 }, { CHUNK_HASH_HMAC_SHA256 }, false, "home", "laptop-2" } },
        };

        play(&scene);
        assert_ok(scene.result);
        assert_int_equal(scene.enrolment.volume.value, 3);
        assert_string_equal(scene.enrolment.client_name, "laptop-2");
}

TEST(each_refusal_gives_its_cause) {
        assert_fails((struct scene){ .denies = true }, -EACCES, "has been used, has expired, or is unknown");
        assert_fails((struct scene){ .denies = true, .expires = 60 }, -EACCES, "expired at 1970-01-01 00:01 UTC");
        assert_fails((struct scene){ .answer = refusal(REFUSAL_INVITATION_USED) }, -EACCES, "already been used");
        assert_fails((struct scene){ .answer = refusal(REFUSAL_INVITATION_EXPIRED) }, -EACCES, "has expired");
        assert_fails((struct scene){ .answer = refusal(REFUSAL_NAME_TAKEN) }, -EEXIST, "--name");
        assert_fails((struct scene){ .answer = refusal(REFUSAL_SERVER_FAILURE) }, -EREMOTEIO, "disk?full");
        assert_fails((struct scene){ .answer = refusal(REFUSAL_PROTOCOL_VERSION), .version = 7 }, -EPROTONOSUPPORT,
                     "version 7, and this machine version 1");
}

TEST(it_ends_whatever_the_far_end_does) {
        assert_fails((struct scene){ .absent = true }, -ECONNREFUSED, "nas:7741");
        assert_fails((struct scene){ 0 }, -ETIMEDOUT, "does not answer");
        assert_fails((struct scene){ .answer = { MESSAGE_HEARD } }, -EPROTO, "breaks the protocol");
        assert_fails((struct scene){ .answer = { MESSAGE_HEARD }, .version = 7 }, -EPROTONOSUPPORT, "version 7");
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(an_invited_machine_learns_its_volume),
                cmocka_unit_test(each_refusal_gives_its_cause),
                cmocka_unit_test(it_ends_whatever_the_far_end_does),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
