#include "kmod/upcall.h"

#include <errno.h>

#include "kmod/patience.h"

/* The kernel tells only of the first signal, and a fatal one may follow it. */
#define SIGNAL_CHECK_INTERVAL (250 * MILLISECOND)

static void reply_failure(struct upcall *call, int error) {
        const struct request *request = &call->request;

        if (request->kind == REQUEST_LOOKUP && error == ENOENT) {
                double timeout = negative_entries_grant(&call->kmod->negative);
                fuse_reply_entry(call->fuse, &(struct fuse_entry_param){ .entry_timeout = timeout });
                return;
        }

        /* Another machine has just made the name. ESTALE has the kernel look it up again, and then open the file, or
         * fail if the caller gave O_EXCL. */
        if (request->kind == REQUEST_CREATE && S_ISREG(request->create.mode) && error == EEXIST)
                error = ESTALE;
        fuse_reply_err(call->fuse, error);
}

static void on_done(struct request *request, int result) {
        struct upcall *call = CONTAINER_OF(request, struct upcall, request);

        if (call->kmod) {
                if (call->kmod->submitting == call)
                        call->kmod->submitting = NULL;
                LIST_REMOVE(call, link);
                timer_stop(&call->interruption);
                if (call->carries_mapped_pages)
                        write_back_write_ended(&call->kmod->write_back);
                if (result < 0)
                        reply_failure(call, -result);
                else
                        call->reply(call);
        }
        free(call->listing);
        free(call);
}

static void check_signals(void *context) {
        struct upcall *call = context;
        usec_t waited = loop_now(call->kmod->loop) - call->parked_at;

        timer_start(&call->interruption, SIGNAL_CHECK_INTERVAL);
        if (waited >= patience_of_thread(fuse_req_ctx(call->fuse)->pid))
                wolverine_interrupt(call->kmod->wolverine, &call->request);
}

/* libfuse holds the request's lock here, so the answer is left to a timer. */
static void on_interrupt(fuse_req_t fuse, void *context) {
        struct upcall *call = context;

        (void) fuse;
        timer_start_within(&call->interruption, 0);
}

struct upcall *upcall_new(fuse_req_t fuse, enum request_kind kind, fuse_ino_t node, const char *name,
                          void (*reply)(struct upcall *call)) {
        struct upcall *call = NEW(struct upcall);

        call->kmod = fuse_req_userdata(fuse);
        call->fuse = fuse;
        call->reply = reply;
        call->request.kind = kind;
        call->request.node.value = node;
        call->request.done = on_done;
        if (name)
                call->request.name = bytes_of_string(name);
        return call;
}

void upcall_submit(struct upcall *call) {
        struct kmod *kmod = call->kmod;

        LIST_INSERT_HEAD(&kmod->calls, call, link);
        if (call->carries_mapped_pages)
                write_back_write_arrived(&kmod->write_back);
        kmod->submitting = call;
        wolverine_submit(kmod->wolverine, &call->request);
        if (!TAKE(kmod->submitting))
                return;

        call->parked_at = loop_now(kmod->loop);
        timer_init(&call->interruption, kmod->loop, check_signals, call);
        fuse_req_interrupt_func(call->fuse, on_interrupt, call);
}

void upcalls_abandon(struct kmod *kmod) {
        while (!LIST_EMPTY(&kmod->calls)) {
                struct upcall *call = LIST_FIRST(&kmod->calls);

                LIST_REMOVE(call, link);
                timer_stop(&call->interruption);
                fuse_reply_err(TAKE(call->fuse), ENOTCONN);
                call->kmod = NULL;
                wolverine_interrupt(kmod->wolverine, &call->request);
        }
}
