/* Puts into words what the daemon says of a path's whereabouts. The caller frees each result. */
#pragma once

#include "cli/text.h"

/* How much of it one of its devices has, such as "all". */
char *holdings_text_share(const json_t *whereabouts, const json_t *holding);

/* The device that a read would try first, borrowed; or NULL if none that can be used has any of it. */
const json_t *holdings_first(const json_t *whereabouts);
char *holdings_text_reason(const json_t *whereabouts);

/* A cache that works and has all of it, borrowed; or NULL. One with affinity is preferred, and then "local". */
const json_t *holdings_offline_source(const json_t *whereabouts);
