#include "cli/orderer.h"

#include <errno.h>

#include "cli/order_form.h"
#include "common/log.h"

int orderer_open(struct orderer *ret) {
        return daemon_locate(&ret->home, &ret->mountpoint, NULL);
}

void orderer_release(struct orderer *orderer) {
        if (orderer->home)
                home_free(orderer->home);
        free(orderer->mountpoint);
}

int orderer_give(const struct orderer *orderer, const struct device_order *order, json_t **ret) {
        const struct waiting waiting = { .limit = USEC_NEVER, .out_of_reach = USEC_NEVER, .device = order->device };
        CLEANUP(control_client_free) struct control_client *client = NULL;
        CLEANUP(json_decref) json_t *result = NULL;

        int r = control_client_connect(orderer->home->path, HOME_CONTROL_SOCKET, &client);
        if (r >= 0)
                r = control_client_send(client, "device", order_form_write(order));
        if (r >= 0)
                r = daemon_await(orderer->home, client, &waiting, &result);
        if (r < 0)
                return r == -ESRCH ? daemon_complain_of_absence(orderer->home) : r;

        if (*json_text_of(result, "remark") != '\0')
                log_warning("%s", json_text_of(result, "remark"));
        if (ret)
                *ret = TAKE(result);
        return 0;
}

int orderer_give_one(const struct device_order *order) {
        SCOPED(orderer_release) struct orderer orderer = {};

        int r = orderer_open(&orderer);
        return r < 0 ? r : orderer_give(&orderer, order, NULL);
}
