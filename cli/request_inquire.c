/* Carries an inquiry to the server, and its answer back. */
#include <errno.h>

#include "cli/json_bytes.h"
#include "cli/service.h"
#include "common/inquiry.h"

struct inquiring {
        struct service *service;
        struct control_call *call; /* NULL once it has been cancelled */
        struct writer body;
        bool changes_volume, is_sending;
        struct remote_inquiry inquiry;
};

static void inquiring_free(struct inquiring *inquiring) {
        writer_release(&inquiring->body);
        free(inquiring);
}

static void on_cancel(void *context) {
        struct inquiring *inquiring = context;

        inquiring->call = NULL;
        if (inquiring->is_sending)
                wolverine_cancel_sync(inquiring->service->wolverine, inquiring);
}

static const char *trouble_of(const struct inquiring *inquiring) {
        struct wolverine_status status;

        wolverine_status(inquiring->service->wolverine, &status);
        return status.trouble ?: "the connection broke; try again";
}

/* Not a failure of the request: the caller may want to try again. */
static void report_unreached(struct inquiring *inquiring) {
        control_call_answer(inquiring->call, json_pack("{so}", "unreached", text_for_json(trouble_of(inquiring))));
}

static void on_answer(struct remote_inquiry *inquiry, int result, enum verdict verdict, struct bytes answer) {
        struct inquiring *inquiring = CONTAINER_OF(inquiry, struct inquiring, inquiry);

        if (inquiring->call && result < 0) {
                report_unreached(inquiring);
        } else if (inquiring->call) {
                json_t *reply = json_pack("{si}", "verdict", verdict);

                json_set_bytes(reply, "answer", answer);
                control_call_answer(inquiring->call, reply);
        }
        inquiring_free(inquiring);
}

static void ask(struct inquiring *inquiring) {
        inquiring->inquiry = (struct remote_inquiry){ writer_bytes(&inquiring->body), on_answer };
        remote_ask(wolverine_server(inquiring->service->wolverine), &inquiring->inquiry);
}

static void on_sent(void *context, int result) {
        struct inquiring *inquiring = context;

        inquiring->is_sending = false;
        /* A server that takes no work, as when it is full, can still be read. */
        if (inquiring->call && (result >= 0 || (result == -EIO && !inquiring->changes_volume))) {
                ask(inquiring);
                return;
        }

        if (inquiring->call && result == -EIO)
                control_call_fail(inquiring->call, "this machine's changes must reach the server first: %s",
                                  trouble_of(inquiring));
        else if (inquiring->call)
                report_unreached(inquiring);
        inquiring_free(inquiring);
}

void request_inquire(void *context, struct control_call *call, const json_t *arguments) {
        struct inquiring *inquiring = NEW(struct inquiring);
        struct service *service = context;
        struct inquiry inquiry;

        if (!json_get_bytes(arguments, "inquiry", &inquiring->body) ||
            inquiry_decode(writer_bytes(&inquiring->body), &inquiry) < 0) {
                control_call_fail(call, "the daemon does not know this inquiry; unmount, and mount with this version");
                inquiring_free(inquiring);
                return;
        }

        inquiring->service = service;
        inquiring->call = call;
        inquiring->changes_volume = inquiry_changes_volume(inquiry.kind);
        inquiring->is_sending = json_flag_of(arguments, "send_first");
        control_call_defer(call, on_cancel, inquiring);
        if (!inquiring->is_sending) {
                ask(inquiring);
                return;
        }
        remote_retry(wolverine_server(service->wolverine));
        wolverine_sync(service->wolverine, SYNC_SEND_IF_POSSIBLE, USEC_NEVER, on_sent, inquiring);
}
