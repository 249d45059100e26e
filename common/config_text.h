/* Makes a configuration file fit for libconfig, which misreads some input silently and exits on other. */
#pragma once

#include "common/config.h"

/* Gives UTF-8 with the same line numbers, without comments, and with each number in quotes. The caller frees it. */
int config_text_prepare(struct bytes content, char **ret, struct config_problem *ret_problem);

/* Fills in the problem, and yields -EINVAL. */
__attribute__((format(printf, 3, 4))) int config_complain(struct config_problem *problem, unsigned line,
                                                          const char *format, ...);
