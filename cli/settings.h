/* What bluefs.conf may say. */
#pragma once

#include "common/config.h"

/* For a struct wolverine_settings. */
extern const struct config_schema settings_schema;
