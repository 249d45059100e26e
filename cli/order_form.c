#include "cli/order_form.h"

#include "cli/json_bytes.h"

static const struct {
        const char *name;
        bool needs_device, needs_folder, needs_path;
} kinds[] = {
        [ORDER_ADD] = { "add", .needs_device = true, .needs_folder = true },
        [ORDER_ATTACH] = { "attach", .needs_folder = true },
        [ORDER_DETACH] = { "detach", .needs_device = true },
        [ORDER_FLUSH] = { "flush", .needs_device = true },
        [ORDER_FORGET] = { "forget", .needs_device = true },
        [ORDER_SET] = { "set", .needs_device = true },
        [ORDER_PIN] = { "pin", .needs_device = true, .needs_path = true },
        [ORDER_UNPIN] = { "unpin", .needs_device = true, .needs_path = true },
        [ORDER_WHERE] = { "where", .needs_path = true },
};

const char *policy_name(enum cache_policy policy) {
        return policy == POLICY_AFFINITY_ONLY ? "affinity-only" : "working-set";
}

enum cache_policy policy_named(const char *name) {
        for (enum cache_policy policy = POLICY_WORKING_SET; policy <= POLICY_AFFINITY_ONLY; policy++)
                if (strcmp(name, policy_name(policy)) == 0)
                        return policy;
        return 0;
}

static void set_string(json_t *arguments, const char *key, const char *text) {
        if (text)
                json_set_bytes(arguments, key, bytes_of_string(text));
}

json_t *order_form_write(const struct device_order *order) {
        json_t *arguments = json_pack("{ss sb sb so}", "order", kinds[order->kind].name, "fixed", order->fixed, "fast",
                                      order->parting == PARTING_FAST, "size", count_for_json(order->size));

        set_string(arguments, "device", order->device);
        set_string(arguments, "folder", order->folder);
        set_string(arguments, "path", order->path);
        set_string(arguments, "profile", order->profile);
        if (order->delay)
                json_object_set_new(arguments, "delay_us", count_for_json(*order->delay));
        if (order->emulate)
                json_object_set_new(arguments, "emulate", json_boolean(*order->emulate));
        if (order->policy != 0)
                json_object_set_new(arguments, "policy", json_string(policy_name(order->policy)));
        return arguments;
}

bool order_form_read(const json_t *arguments, struct order_form *ret) {
        size_t kind = 0;

        while (kind < ELEMENTS(kinds) && strcmp(kinds[kind].name, json_text_of(arguments, "order")) != 0)
                kind++;
        if (kind == ELEMENTS(kinds))
                return false;

        ret->device = json_get_string(arguments, "device");
        ret->folder = json_get_string(arguments, "folder");
        ret->path = json_get_string(arguments, "path");
        ret->profile = json_get_string(arguments, "profile");
        ret->delay = json_count_of(arguments, "delay_us");
        ret->emulate = json_flag_of(arguments, "emulate");
        ret->order = (struct device_order){
                .kind = (enum order_kind) kind,
                .device = ret->device,
                .folder = ret->folder,
                .path = ret->path,
                .fixed = json_flag_of(arguments, "fixed"),
                .parting = json_flag_of(arguments, "fast") ? PARTING_FAST : PARTING_STOCKED,
                .size = json_count_of(arguments, "size"),
                .delay = json_object_get(arguments, "delay_us") ? &ret->delay : NULL,
                .policy = policy_named(json_text_of(arguments, "policy")),
                .profile = ret->profile,
                .emulate = json_object_get(arguments, "emulate") ? &ret->emulate : NULL,
        };
        return (ret->device || !kinds[kind].needs_device) && (ret->path || !kinds[kind].needs_path) &&
               (!kinds[kind].needs_folder ||
                (ret->folder && ret->folder[0] == '/' && strlen(ret->folder) <= PATH_SIZE_MAX));
}

void order_form_release(struct order_form *form) {
        free(form->device);
        free(form->folder);
        free(form->path);
        free(form->profile);
}
