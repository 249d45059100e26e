/* Against a message bus of its own, on which the test plays NetworkManager. */
#include "cli/metered_watch.h"
#include "cli/system_bus.h"
#include "tests/support/private_bus.h"
#include "tests/support/scratch.h"
#include "tests/support/test.h"

#define MANAGER "org.freedesktop.NetworkManager"
#define MANAGER_PATH "/org/freedesktop/NetworkManager"

enum { YES = 1, NO, GUESS_YES, GUESS_NO };

struct manager {
        struct system_bus bus;
        uint32_t metered;
};

static void on_changed(void *events) {
        event_loop_quit(events);
}

static void manager_start(struct manager *manager, struct event_loop *events, uint32_t metered) {
        static const sd_bus_vtable properties[] = {
                SD_BUS_VTABLE_START(0),
                SD_BUS_PROPERTY("Metered", "u", NULL, offsetof(struct manager, metered),
                                SD_BUS_VTABLE_PROPERTY_EMITS_CHANGE),
                SD_BUS_VTABLE_END,
        };

        *manager = (struct manager){ { on_changed, events }, metered };
        assert_ok(system_bus_open(&manager->bus, events));
        assert_ok(sd_bus_add_object_vtable(manager->bus.bus, NULL, MANAGER_PATH, MANAGER, properties, manager));
        assert_ok(sd_bus_request_name(manager->bus.bus, MANAGER, 0));
}

static void manager_say(struct manager *manager, uint32_t metered) {
        manager->metered = metered;
        assert_ok(sd_bus_emit_properties_changed(manager->bus.bus, MANAGER_PATH, MANAGER, "Metered", NULL));
        assert_ok(sd_bus_flush(manager->bus.bus));
}

static void assert_turns(struct event_loop *events, const struct metered_watch *watch, bool metered) {
        event_loop_run(events);
        assert_int_equal(metered_watch_is_metered(watch), metered);
}

TEST(it_follows_the_property_and_the_comings_and_goings_of_its_owner) {
        CLEANUP(scratch_remove) char *folder = scratch_new();
        CLEANUP(event_loop_free) struct event_loop *events = NULL;
        pid_t bus = private_bus_start(folder);
        struct manager manager;

        assert_ok(event_loop_new(&events));
        manager_start(&manager, events, YES);
        struct metered_watch *watch = metered_watch_new(events, on_changed, events);
        assert_turns(events, watch, true);
        manager_say(&manager, GUESS_NO);
        assert_turns(events, watch, false);
        manager_say(&manager, GUESS_YES);
        assert_turns(events, watch, true);

        system_bus_close(&manager.bus);
        assert_turns(events, watch, false);
        manager_start(&manager, events, YES);
        assert_turns(events, watch, true);

        private_bus_stop(bus);
        system_bus_close(&manager.bus);
        assert_turns(events, watch, false);
        metered_watch_free(watch);
}

TEST(with_no_bus_nothing_is_metered) {
        CLEANUP(event_loop_free) struct event_loop *events = NULL;

        setenv("DBUS_SYSTEM_BUS_ADDRESS", "unix:path=/nonexistent/bus", true);
        assert_ok(event_loop_new(&events));
        struct metered_watch *watch = metered_watch_new(events, on_changed, events);
        assert_false(metered_watch_is_metered(watch));
        metered_watch_free(watch);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(it_follows_the_property_and_the_comings_and_goings_of_its_owner),
                cmocka_unit_test(with_no_bus_nothing_is_metered),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
