#include "cli/json_bytes.h"
#include "cli/key_values.h"
#include "cli/option_values.h"
#include "cli/order_form.h"
#include "cli/orderer.h"
#include "cli/profile_choice.h"
#include "common/units.h"
#include "devices/disk_kind.h"

static int parse_size(const char *text, void *form) {
        return value_size("size", text, DEVICE_SIZE_MIN, &((struct order_form *) form)->order.size);
}

static int parse_delay(const char *text, void *settings) {
        struct order_form *form = settings;

        if (duration_parse(text, 0, &form->delay) < 0 || form->delay > DEVICE_DELAY_MAX)
                return usage_error("delay: '%s' is not a time of up to %s; write one such as 0, 500ms, 30s or 5m", text,
                                   duration_format(DEVICE_DELAY_MAX).text);
        form->order.delay = &form->delay;
        return 0;
}

static int parse_policy(const char *text, void *settings) {
        const char *const names[] = { policy_name(POLICY_WORKING_SET), policy_name(POLICY_AFFINITY_ONLY), NULL };
        unsigned index;

        ((struct order_form *) settings)->order.policy = policy_named(text);
        return key_value_choose("policy", text, names, &index);
}

static int parse_profile(const char *text, void *settings) {
        struct order_form *form = settings;

        free(TAKE(form->profile));
        int r = strcmp(text, "auto") == 0 ? 0 : profile_choice_read(text, &form->profile);
        form->order.profile = form->profile ?: "";
        return r;
}

static int parse_emulate(const char *text, void *settings) {
        struct order_form *form = settings;
        unsigned index = 0;

        int r = key_value_choose("emulate", text, (const char *const[]){ "off", "on", NULL }, &index);
        form->emulate = index;
        form->order.emulate = &form->emulate;
        return r;
}

/* As `device add` does. The server and "local" have no folder, and the daemon picks theirs. */
static int pick_profile(struct device_order *order) {
        CLEANUP(json_decref) json_t *status = NULL;

        int r = daemon_require_status(&status);
        if (r < 0)
                return r;

        const json_t *device = json_find_named(json_object_get(status, "devices"), order->device);
        CLEANUP(free) char *exact = json_get_string(device, "folder_hex");
        const char *folder = exact ?: json_text_of(device, "folder");

        if (json_flag_of(device, "attached") && *folder != '\0')
                order->profile = disk_kind_measured(folder) ?: "";
        return 0;
}

int command_device_set(const struct arguments *arguments) {
        static const struct key_parser parsers[] = { { "size", parse_size },       { "delay", parse_delay },
                                                     { "policy", parse_policy },   { "profile", parse_profile },
                                                     { "emulate", parse_emulate }, {} };
        SCOPED(order_form_release) struct order_form form = { { ORDER_SET, arguments->operands.items[0] } };

        int r = key_values_parse(arguments, 1, parsers, &form);
        if (r == 0 && form.order.profile && *form.order.profile == '\0')
                r = pick_profile(&form.order);
        return r ?: orderer_give_one(&form.order);
}
