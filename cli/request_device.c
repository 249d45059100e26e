/* Gives Wolverine a device order: after the kernel's dirty pages where they matter, and before the kernel's caches. */
#include "cli/device_report.h"
#include "cli/order_form.h"
#include "cli/service.h"

struct ordering {
        struct service *service;
        struct control_call *call;
        struct order_form form;
        json_t *result;
};

static void ordering_free(void *context) {
        struct ordering *ordering = context;

        if (ordering->service->kmod)
                kmod_cancel_wait(ordering->service->kmod, ordering);
        wolverine_cancel_order(&ordering->form.order);
        order_form_release(&ordering->form);
        json_decref(ordering->result);
        free(ordering);
}

static void answer(void *context) {
        struct ordering *ordering = context;

        control_call_answer(ordering->call, TAKE(ordering->result));
        ordering_free(ordering);
}

static json_t *describe_outcome(const struct device_order *order, int result, const char *message) {
        if (order->kind == ORDER_WHERE)
                return result < 0 ? json_pack("{so}", "unknown", text_for_json(message))
                                  : device_report_whereabouts(&order->whereabouts);
        return json_pack("{so ss}", "remark", text_for_json(message), "device", order->attached);
}

static void on_done(struct device_order *order, int result, const char *message) {
        struct ordering *ordering = CONTAINER_OF(order, struct ordering, form.order);

        if (result < 0 && order->kind != ORDER_WHERE) {
                control_call_fail(ordering->call, "%s", message);
                ordering_free(ordering);
                return;
        }

        ordering->result = describe_outcome(order, result, message);
        if (ordering->service->kmod && order->kind == ORDER_ATTACH)
                kmod_wait_for_caches(ordering->service->kmod, answer, ordering);
        else
                answer(ordering);
}

static void give_order(void *context) {
        struct ordering *ordering = context;

        ordering->form.order.done = on_done;
        wolverine_order(ordering->service->wolverine, &ordering->form.order);
}

static bool stores_files(const struct device_order *order) {
        return order->kind == ORDER_PIN || order->kind == ORDER_FLUSH ||
               (order->kind == ORDER_DETACH && order->parting == PARTING_STOCKED);
}

void request_device(void *context, struct control_call *call, const json_t *arguments) {
        struct ordering *ordering = NEW(struct ordering);
        struct service *service = context;

        ordering->service = service;
        ordering->call = call;
        if (!order_form_read(arguments, &ordering->form)) {
                control_call_fail(call, "the daemon does not know this order; unmount, and mount with this version");
                ordering_free(ordering);
                return;
        }

        control_call_defer(call, ordering_free, ordering);
        if (service->kmod && stores_files(&ordering->form.order))
                kmod_write_back(service->kmod, give_order, ordering);
        else
                give_order(ordering);
}

void request_affinity(void *context, struct control_call *call, const json_t *arguments) {
        const struct service *service = context;

        (void) arguments;
        wolverine_follow_renames(service->wolverine);
        control_call_answer(call, json_pack("{so}", "rules", device_report_rules(service->wolverine)));
}
