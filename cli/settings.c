#include "cli/settings.h"

#define KEY(field, kind, minimum, maximum)                                                                             \
        { #field, kind, .offset = offsetof(struct settings, core.field), minimum, maximum }

static const struct config_key keys[] = {
        KEY(cache_size, CONFIG_SIZE, MIB, MIB *GIB),
        KEY(queue_memory, CONFIG_SIZE, 4 * MIB, 2 * GIB),
        KEY(enode_cache_size, CONFIG_SIZE, 4 * KIB, GIB),
        KEY(server_delay, CONFIG_DURATION, 0, 60 * MINUTE),
        KEY(cache_delay, CONFIG_DURATION, 0, 60 * MINUTE),
        { "control_wifi_power", CONFIG_SWITCH, .offset = offsetof(struct settings, control_wifi_power), 0, 1 },
};

const struct config_schema settings_schema = { keys, ELEMENTS(keys) };
