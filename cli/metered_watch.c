#include "cli/metered_watch.h"

#include "cli/system_bus.h"

#define MANAGER "org.freedesktop.NetworkManager"
#define MANAGER_PATH "/org/freedesktop/NetworkManager"
#define PROPERTIES "org.freedesktop.DBus.Properties"
#define OWNER_CHANGES "type='signal',sender='org.freedesktop.DBus',member='NameOwnerChanged',arg0='" MANAGER "'"

/* Of its enum NMMetered. */
enum { METERED_YES = 1, METERED_GUESS_YES = 3 };

struct metered_watch {
        void (*changed)(void *context);
        void *context;
        struct system_bus bus;
        bool metered;
};

DEFINE_CLEANUP(sd_bus_message *, sd_bus_message_unref)

static void set_metered(struct metered_watch *watch, bool metered) {
        if (metered == watch->metered)
                return;
        watch->metered = metered;
        watch->changed(watch->context);
}

static int on_answer(sd_bus_message *reply, void *context, __attribute__((unused)) sd_bus_error *error) {
        uint32_t value = 0;

        if (!sd_bus_message_is_method_error(reply, NULL))
                (void) sd_bus_message_read(reply, "v", "u", &value);
        set_metered(context, value == METERED_YES || value == METERED_GUESS_YES);
        return 0;
}

static int ask(struct metered_watch *watch) {
        CLEANUP(sd_bus_message_unref) sd_bus_message *call = NULL;

        int r = sd_bus_message_new_method_call(watch->bus.bus, &call, MANAGER, MANAGER_PATH, PROPERTIES, "Get");
        if (r >= 0)
                r = sd_bus_message_set_auto_start(call, false);
        if (r >= 0)
                r = sd_bus_message_append(call, "ss", MANAGER, "Metered");
        return r < 0 ? r : sd_bus_call_async(watch->bus.bus, NULL, call, on_answer, watch, 0);
}

/* Its properties change only when a connection does, so asking again costs little. */
static int on_news(__attribute__((unused)) sd_bus_message *signal, void *context,
                   __attribute__((unused)) sd_bus_error *error) {
        (void) ask(context);
        return 0;
}

static void on_bus_lost(void *context) {
        set_metered(context, false);
}

struct metered_watch *metered_watch_new(struct event_loop *events, void (*changed)(void *context), void *context) {
        struct metered_watch *watch = NEW(struct metered_watch);

        *watch = (struct metered_watch){ changed, context, { on_bus_lost, watch } };

        int r = system_bus_open(&watch->bus, events);
        if (r >= 0)
                r = sd_bus_match_signal_async(watch->bus.bus, NULL, MANAGER, MANAGER_PATH, PROPERTIES,
                                              "PropertiesChanged", on_news, NULL, watch);
        if (r >= 0)
                r = sd_bus_add_match_async(watch->bus.bus, NULL, OWNER_CHANGES, on_news, NULL, watch);
        if (r >= 0)
                r = ask(watch);
        if (r < 0)
                system_bus_close(&watch->bus);
        return watch;
}

void metered_watch_free(struct metered_watch *watch) {
        system_bus_close(&watch->bus);
        free(watch);
}

bool metered_watch_is_metered(const struct metered_watch *watch) {
        return watch->metered;
}
