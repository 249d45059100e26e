#include <errno.h>
#include <unistd.h>

#include "cli/control_client.h"
#include "cli/control_server.h"
#include "cli/control_socket.h"
#include "cli/folder.h"
#include "tests/support/scratch.h"
#include "tests/support/test.h"

struct rig {
        char *scratch, *folder;
        struct event_loop *events;
        struct control_server *server;
        unsigned deferred, cancelled;
};

static void request_echo(void *context, struct control_call *call, const json_t *arguments) {
        (void) context;
        control_call_answer(call, json_deep_copy(arguments));
}

static void request_flood(void *context, struct control_call *call, const json_t *arguments) {
        CLEANUP(free) char *text = string_format("%*s", (int) (4 * MIB), "");

        (void) context;
        (void) arguments;
        control_call_answer(call, json_pack("{ss}", "text", text));
}

static void on_cancel(void *context) {
        ((struct rig *) context)->cancelled++;
}

static void request_linger(void *context, struct control_call *call, const json_t *arguments) {
        (void) arguments;
        ((struct rig *) context)->deferred++;
        control_call_defer(call, on_cancel, context);
}

static void rig_start(struct rig *rig) {
        static const struct control_request requests[] = {
                { "echo", request_echo }, { "flood", request_flood }, { "linger", request_linger }, {}
        };

        *rig = (struct rig){ .scratch = scratch_new() };
        rig->folder = string_format("%s/%0200d", rig->scratch, 0);
        assert_ok(folder_make(rig->folder, 0700));
        assert_ok(event_loop_new(&rig->events));
        assert_ok(control_server_new(
                &(struct control_server_options){ rig->events, rig->folder, "control", requests, rig }, &rig->server));
}

static void rig_release(struct rig *rig) {
        control_server_free(rig->server);
        event_loop_free(rig->events);
        scratch_remove(rig->scratch);
        free(rig->folder);
}

static void quit(void *events) {
        event_loop_quit(events);
}

/* Each turn of the loop takes one step with every socket that is ready. */
static void turn(struct rig *rig, unsigned count) {
        struct timer timer;

        timer_init(&timer, event_loop_interface(rig->events), quit, rig->events);
        while (count-- > 0) {
                timer_start(&timer, 0);
                event_loop_run(rig->events);
        }
}

static struct control_client *ask(struct rig *rig, const char *request, json_t *arguments) {
        struct control_client *client = NULL;

        assert_ok(control_client_connect(rig->folder, "control", &client));
        assert_ok(control_client_send(client, request, arguments));
        turn(rig, 2);
        return client;
}

static void assert_echoes(struct rig *rig) {
        CLEANUP(control_client_free) struct control_client *client = ask(rig, "echo", json_pack("{si}", "number", 7));
        CLEANUP(json_decref) json_t *result = NULL;

        assert_true(control_client_wait(client, 0));
        assert_ok(control_client_result(client, &result));
        assert_int_equal(json_count_of(result, "number"), 7);
}

TEST(a_folder_may_be_longer_than_a_socket_address) {
        SCOPED(rig_release) struct rig rig;

        rig_start(&rig);
        assert_echoes(&rig);
        control_server_free(TAKE(rig.server));
        assert_int_equal(control_socket_connect(rig.folder, "control"), -ESRCH);
}

TEST(a_client_that_goes_away_cancels_its_request) {
        SCOPED(rig_release) struct rig rig;

        rig_start(&rig);
        struct control_client *client = ask(&rig, "linger", NULL);
        assert_int_equal(rig.deferred, 1);
        assert_int_equal(rig.cancelled, 0);

        control_client_free(client);
        turn(&rig, 1);
        assert_int_equal(rig.cancelled, 1);
}

TEST(stuck_clients_hold_up_no_other) {
        SCOPED(rig_release) struct rig rig;
        int silent[200];

        rig_start(&rig);
        CLEANUP(control_client_free) struct control_client *waiting = ask(&rig, "linger", NULL);
        CLEANUP(control_client_free) struct control_client *deaf = ask(&rig, "flood", NULL);
        assert_echoes(&rig);

        for (size_t i = 0; i < ELEMENTS(silent); i++) {
                assert_ok(silent[i] = control_socket_connect(rig.folder, "control"));
                turn(&rig, 1);
        }
        assert_echoes(&rig);
        assert_int_equal(rig.cancelled, 0);
        for (size_t i = 0; i < ELEMENTS(silent); i++)
                close(silent[i]);
}

static void assert_refuses(struct rig *rig, const char *line, const char *complaint) {
        SCOPED(descriptor_close) int fd = control_socket_connect(rig->folder, "control");
        char answer[512] = "";

        assert_int_equal(write(fd, line, strlen(line)), strlen(line));
        turn(rig, 32);
        assert_true(read(fd, answer, sizeof(answer) - 1) > 0);
        if (!strstr(answer, "\"error\"") || !strstr(answer, complaint))
                FAIL("answered %s", answer);
}

TEST(a_malformed_request_gets_an_error) {
        SCOPED(rig_release) struct rig rig;
        CLEANUP(free) char *endless = string_format("%*s", (int) CONTROL_REQUEST_SIZE_MAX + 1, "");

        rig_start(&rig);
        assert_refuses(&rig, "\n", "not a JSON object");
        assert_refuses(&rig, "[1]\n", "not a JSON object");
        assert_refuses(&rig, "{\"version\":2,\"request\":\"echo\"}\n", "another version");
        assert_refuses(&rig, "{\"version\":1,\"request\":\"dance\"}\n", "does not know");
        assert_refuses(&rig, endless, "too long");
        assert_echoes(&rig);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_folder_may_be_longer_than_a_socket_address),
                cmocka_unit_test(a_client_that_goes_away_cancels_its_request),
                cmocka_unit_test(stuck_clients_hold_up_no_other),
                cmocka_unit_test(a_malformed_request_gets_an_error),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
