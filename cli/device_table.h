/* Shows a person the devices of a status. */
#pragma once

#include "cli/text.h"

/* What they are doing. */
void device_table_print_activity(const json_t *devices);
/* How they are set up. */
void device_table_print_settings(const json_t *devices);
