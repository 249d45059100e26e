/* The client's daemon as a process: Wolverine, its mount and its control socket, from start to end. */
#pragma once

#include <bsd/sys/queue.h>

#include "cli/choices.h"
#include "cli/control_server.h"
#include "cli/embedded_server.h"
#include "cli/hotplug.h"
#include "cli/log_file.h"
#include "cli/network_watch.h"
#include "cli/power_monitor.h"
#include "cli/process.h"
#include "cli/settings.h"
#include "cli/sleep_watch.h"
#include "kmod/kmod.h"

struct service_options {
        const char *mountpoint; /* as the user wrote it */
        bool foreground, allow_other;
        bool no_hotplug;       /* portable devices attach only when asked */
        bool embeds_server;    /* and joins it, if the home has joined none */
        struct address listen; /* of that server; an empty host for loopback */
};

/* Returns when the daemon has ended; or, unless foreground, in the caller's process once the mount works, with 1. Logs
 * why it failed. */
int service_run(struct home *home, const struct service_options *options);

/* The rest is for the daemon's control requests. */

struct following;
struct unmounting;

struct service {
        struct home *home;
        struct membership membership;
        struct settings settings;
        struct choices choices;
        char *mountpoint;
        int ready_fd; /* -1 in the foreground, and once the caller has been told */

        struct stand_in *stand_in;      /* until the kmod takes it */
        struct embedded_server *server; /* or NULL */
        struct event_loop *events;
        struct stop_signals signals;
        struct dialer *dialer;
        struct wolverine *wolverine;
        struct power_monitor *power;
        struct sleep_watch *sleep;
        struct network_watch *network; /* NULL while offline */
        struct hotplug *hotplug;       /* NULL until the mount works */
        struct control_server *control;
        struct kmod *kmod; /* NULL once unmounted */
        struct log_file *log;

        bool no_hotplug;
        bool sleeping;
        bool is_stopping;
        struct timer write_back_deadline;
        LIST_HEAD(, following) followings; /* requests that wait for the cursor to move */

        struct worker *unmounter;
        bool unmount_is_under_way;
        LIST_HEAD(, unmounting) unmountings; /* requests that wait for the end */
        int result;
};

/* Takes in mapped pages, unmounts, sends what is pending if that is possible, and ends. No effect if it is stopping
 * already. */
void service_stop(struct service *service);
/* Ends a service that is stopping now, and leaves the rest in the journal. */
void service_stop_sending(struct service *service);

/* One row and one function each. The context is the service. */
extern const struct control_request service_requests[];

void request_affinity(void *context, struct control_call *call, const json_t *arguments);
void request_device(void *context, struct control_call *call, const json_t *arguments);
void request_follow(void *context, struct control_call *call, const json_t *arguments);
void request_inquire(void *context, struct control_call *call, const json_t *arguments);
void request_reload(void *context, struct control_call *call, const json_t *arguments);
void request_status(void *context, struct control_call *call, const json_t *arguments);
void request_sync(void *context, struct control_call *call, const json_t *arguments);
void request_unmount(void *context, struct control_call *call, const json_t *arguments);

/* Brings the running core in line with service->choices. */
void service_apply_choices(struct service *service);
/* The same for power alone, with what the system tells of it. The context is the service. */
void service_apply_power(void *context);
json_t *service_status(struct service *service);
/* Answers the requests that wait for the end. */
void unmountings_answer(struct service *service);
