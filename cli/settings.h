/* What bluefs.conf may say. */
#pragma once

#include "common/config.h"
#include "daemon/wolverine.h"

struct settings {
        struct wolverine_settings core;
        uint64_t control_wifi_power;
};

#define SETTINGS_DEFAULT ((struct settings){ WOLVERINE_SETTINGS_DEFAULT })

extern const struct config_schema settings_schema;
