/* Tells where this machine's cursor is: at once, or when it has left a given one and the mount shows that. The caller
 * keeps its own place, so one that is slow costs the daemon nothing. */
#include "cli/json_bytes.h"
#include "cli/service.h"

struct following {
        struct service *service;
        struct control_call *call;
        struct cursor cursor;
        bool has_moved; /* and waits for the kernel's caches */
        struct timer look;
        LIST_ENTRY(following) link;
};

static void following_free(void *context) {
        struct following *following = context;
        struct service *service = following->service;

        if (service->kmod)
                kmod_cancel_wait(service->kmod, following);
        timer_stop(&following->look);
        LIST_REMOVE(following, link);
        if (LIST_EMPTY(&service->followings))
                wolverine_follow(service->wolverine, NULL, NULL);
        free(following);
}

static void answer(struct service *service, struct control_call *call, struct cursor cursor) {
        json_t *result = json_object();

        json_set_cursor(result, "cursor", cursor);
        json_set_bytes(result, "mountpoint", bytes_of_string(service->mountpoint));
        control_call_answer(call, result);
}

static void on_caches_current(void *context) {
        struct following *following = context;

        answer(following->service, following->call, following->cursor);
        following_free(following);
}

static void look(void *context) {
        struct following *following = context;
        struct service *service = following->service;
        struct cursor cursor = wolverine_cursor(service->wolverine);

        if (following->has_moved || !service->kmod || cursor_equal(cursor, following->cursor) ||
            !remote_is_connected(wolverine_server(service->wolverine)))
                return;
        following->has_moved = true;
        following->cursor = cursor;
        kmod_wait_for_caches(service->kmod, on_caches_current, following);
}

static void on_cursor_moved(void *context) {
        struct service *service = context;
        struct following *following;

        LIST_FOREACH (following, &service->followings, link)
                timer_start_within(&following->look, 0);
}

void request_follow(void *context, struct control_call *call, const json_t *arguments) {
        struct service *service = context;
        struct cursor after;

        if (!json_get_cursor(arguments, "after", &after)) {
                answer(service, call, wolverine_cursor(service->wolverine));
                return;
        }

        struct following *following = NEW(struct following);
        *following = (struct following){ service, call, after };
        timer_init(&following->look, event_loop_interface(service->events), look, following);
        LIST_INSERT_HEAD(&service->followings, following, link);
        wolverine_follow(service->wolverine, on_cursor_moved, service);
        control_call_defer(call, following_free, following);
        look(following);
}
