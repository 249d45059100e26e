/* Takes the mount away first, so that nothing more is written, and then stops the daemon. The answer is its last
 * status. */
#include <errno.h>
#include <unistd.h>

#include "cli/mount_users.h"
#include "cli/service.h"

/* A program that has just ended may hold the mount for a moment longer. */
#define BUSY_RETRIES 20
#define BUSY_RETRY_INTERVAL (50 * MILLISECOND)

struct unmounting {
        struct service *service;
        struct control_call *call;
        LIST_ENTRY(unmounting) link;
};

/* On a worker, because the kernel may have to ask the daemon something on the way. */
struct detachment {
        struct job job;
        struct service *service;
        int result;
        char *users;
};

static struct control_call *unmounting_end(struct unmounting *unmounting) {
        struct control_call *call = unmounting->call;

        LIST_REMOVE(unmounting, link);
        free(unmounting);
        return call;
}

void unmountings_answer(struct service *service) {
        while (!LIST_EMPTY(&service->unmountings))
                control_call_answer(unmounting_end(LIST_FIRST(&service->unmountings)), service_status(service));
}

static void on_cancel(void *context) {
        struct unmounting *unmounting = context;
        struct service *service = unmounting->service;

        unmounting_end(unmounting);
        if (!service->kmod && LIST_EMPTY(&service->unmountings))
                service_stop_sending(service);
}

static void detach(struct job *job) {
        struct detachment *detachment = CONTAINER_OF(job, struct detachment, job);
        const struct service *service = detachment->service;

        for (unsigned i = 0; i < BUSY_RETRIES; i++) {
                detachment->result = mountpoint_detach(service->home->mount_source, DETACH_IF_IDLE);
                if (detachment->result != -EBUSY)
                        return;
                usleep(BUSY_RETRY_INTERVAL);
        }
        detachment->users = mount_users_describe(service->mountpoint);
}

static void refuse(struct control_call *call, const struct detachment *detachment) {
        const char *path = detachment->service->mountpoint;

        if (detachment->result == -EBUSY)
                control_call_fail(call,
                                  "%s is in use by %s; close its files and leave its folders, or cut that off with "
                                  "'bluefs unmount --force'",
                                  path, detachment->users ? detachment->users : "a program or another mount");
        else
                control_call_fail(call, "cannot unmount %s (%s); 'bluefs unmount --force' stops the daemon regardless",
                                  path, strerror(-detachment->result));
}

static void on_detached(struct job *job) {
        CLEANUP(free) struct detachment *detachment = CONTAINER_OF(job, struct detachment, job);
        struct service *service = detachment->service;

        service->unmount_is_under_way = false;
        if (detachment->result >= 0)
                service_stop(service);
        while (!service->is_stopping && !LIST_EMPTY(&service->unmountings))
                refuse(unmounting_end(LIST_FIRST(&service->unmountings)), detachment);
        free(detachment->users);
}

void request_unmount(void *context, struct control_call *call, const json_t *arguments) {
        struct service *service = context;
        struct unmounting *unmounting = NEW(struct unmounting);

        unmounting->service = service;
        unmounting->call = call;
        LIST_INSERT_HEAD(&service->unmountings, unmounting, link);
        control_call_defer(call, on_cancel, unmounting);

        if (json_flag_of(arguments, "force"))
                service_stop(service);
        if (service->is_stopping || service->unmount_is_under_way)
                return;

        struct detachment *detachment = NEW(struct detachment);
        detachment->job = (struct job){ .run = detach, .done = on_detached };
        detachment->service = service;
        service->unmount_is_under_way = true;
        if (!service->unmounter)
                service->unmounter = worker_new(event_loop_interface(service->events), "unmount");
        worker_submit(service->unmounter, &detachment->job);
}
