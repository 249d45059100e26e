/* Against a message bus of its own, on which the test plays logind. */
#include <fcntl.h>
#include <systemd/sd-bus.h>
#include <unistd.h>

#include "cli/sleep_watch.h"
#include "tests/support/private_bus.h"
#include "tests/support/scratch.h"
#include "tests/support/test.h"

#define LOGIND_PATH "/org/freedesktop/login1"
#define LOGIND_INTERFACE "org.freedesktop.login1.Manager"

struct rig {
        struct event_loop *events;
        sd_bus *logind;
        int lock; /* reads as ended once the inhibitor is closed */
        unsigned inhibitions, calls;
        bool sleeping;
};

static void on_changed(void *context, bool sleeping) {
        struct rig *rig = context;

        rig->sleeping = sleeping;
        rig->calls++;
        event_loop_quit(rig->events);
}

static int on_method(sd_bus_message *call, void *context, __attribute__((unused)) sd_bus_error *error) {
        struct rig *rig = context;
        const char *what, *who, *why, *mode;
        int ends[2];

        assert_ok(sd_bus_message_read(call, "ssss", &what, &who, &why, &mode));
        assert_string_equal(what, "sleep");
        assert_string_equal(mode, "delay");
        assert_int_equal(pipe2(ends, O_CLOEXEC), 0);
        assert_ok(sd_bus_reply_method_return(call, "h", ends[1]));
        assert_ok(sd_bus_flush(rig->logind));
        close(ends[1]);

        if (rig->inhibitions++ > 0)
                close(rig->lock);
        rig->lock = ends[0];
        event_loop_quit(rig->events);
        return 1;
}

static void on_logind_ready(void *context) {
        while (sd_bus_process(((struct rig *) context)->logind, NULL) > 0)
                continue;
}

static void on_released(void *context) {
        event_loop_quit(((struct rig *) context)->events);
}

static void announce(struct rig *rig, bool sleeping) {
        unsigned calls = rig->calls;

        assert_ok(sd_bus_emit_signal(rig->logind, LOGIND_PATH, LOGIND_INTERFACE, "PrepareForSleep", "b", sleeping));
        assert_ok(sd_bus_flush(rig->logind));
        while (rig->calls == calls)
                event_loop_run(rig->events);
        assert_int_equal(rig->sleeping, sleeping);
}

TEST(each_sleep_is_held_up_until_the_daemon_has_been_told) {
        CLEANUP(scratch_remove) char *folder = scratch_new();
        pid_t bus = private_bus_start(folder);
        struct rig rig = { 0 };
        struct watch *requests, *release;

        assert_ok(event_loop_new(&rig.events));
        assert_ok(sd_bus_open_system(&rig.logind));
        assert_ok(sd_bus_add_object(rig.logind, NULL, LOGIND_PATH, on_method, &rig));
        assert_ok(sd_bus_request_name(rig.logind, "org.freedesktop.login1", 0));
        assert_ok(event_loop_watch(rig.events, sd_bus_get_fd(rig.logind), on_logind_ready, &rig, &requests));
        struct sleep_watch *watch = sleep_watch_new(rig.events, on_changed, &rig);

        for (unsigned sleeps = 1; sleeps <= 2; sleeps++) {
                while (rig.inhibitions < sleeps)
                        event_loop_run(rig.events);
                announce(&rig, true);
                assert_ok(event_loop_watch(rig.events, rig.lock, on_released, &rig, &release));
                event_loop_run(rig.events);
                watch_free(release);
                assert_int_equal(read(rig.lock, &(char){ 0 }, 1), 0);
                announce(&rig, false);
        }

        /* A bus that goes during a sleep must not leave the daemon asleep. */
        announce(&rig, true);
        watch_free(requests);
        sd_bus_close_unref(rig.logind);
        private_bus_stop(bus);
        while (rig.sleeping)
                event_loop_run(rig.events);

        sleep_watch_free(watch);
        close(rig.lock);
        event_loop_free(rig.events);
}

TEST(with_no_bus_nothing_happens) {
        struct rig rig = { 0 };

        setenv("DBUS_SYSTEM_BUS_ADDRESS", "unix:path=/nonexistent/bus", true);
        assert_ok(event_loop_new(&rig.events));
        sleep_watch_free(sleep_watch_new(rig.events, on_changed, &rig));
        assert_int_equal(rig.calls, 0);
        event_loop_free(rig.events);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(each_sleep_is_held_up_until_the_daemon_has_been_told),
                cmocka_unit_test(with_no_bus_nothing_happens),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
