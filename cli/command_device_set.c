#include "cli/option_values.h"
#include "cli/order_form.h"
#include "cli/orderer.h"
#include "common/spelling.h"
#include "common/units.h"

static int parse_size(const char *text, struct order_form *form) {
        return value_size("size", text, DEVICE_SIZE_MIN, &form->order.size);
}

static int parse_delay(const char *text, struct order_form *form) {
        if (duration_parse(text, 0, &form->delay) < 0 || form->delay > DEVICE_DELAY_MAX)
                return usage_error("delay: '%s' is not a time of up to %s; write one such as 0, 500ms, 30s or 5m", text,
                                   duration_format(DEVICE_DELAY_MAX).text);
        form->order.delay = &form->delay;
        return 0;
}

static int parse_policy(const char *text, struct order_form *form) {
        form->order.policy = policy_named(text);
        if (form->order.policy == 0)
                return usage_error("policy: there is no '%s'; write %s or %s", text, policy_name(POLICY_WORKING_SET),
                                   policy_name(POLICY_AFFINITY_ONLY));
        return 0;
}

static const struct {
        const char *key;
        int (*parse)(const char *text, struct order_form *form);
} settings[] = { { "size", parse_size }, { "delay", parse_delay }, { "policy", parse_policy } };

static int parse_setting(const char *word, struct order_form *form) {
        const char *equals = strchr(word, '=');

        if (!equals)
                return usage_error("'%s' is not a setting; write KEY=VALUE, such as size=16G", word);

        CLEANUP(free) char *key = string_format("%.*s", (int) (equals - word), word);
        struct spelling spelling = { .typed = key };
        for (size_t i = 0; i < ELEMENTS(settings); i++) {
                if (strcmp(settings[i].key, key) == 0)
                        return settings[i].parse(equals + 1, form);
                spelling_consider(&spelling, settings[i].key);
        }
        if (spelling.best)
                return usage_error("a device has no setting '%s'; did you mean '%s'?", key, spelling.best);
        return usage_error("a device has no setting '%s'; 'bluefs device set --help' names them", key);
}

int command_device_set(const struct arguments *arguments) {
        struct order_form form = { { ORDER_SET, arguments->operands.items[0] } };

        for (size_t i = 1; i < arguments->operands.count; i++)
                if (parse_setting(arguments->operands.items[i], &form) != 0)
                        return EXIT_USAGE;
        return orderer_give_one(&form.order);
}
