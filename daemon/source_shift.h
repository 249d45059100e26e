/* Changes which caches make up the committed state. Where that changes what is shown, the observer hears of it and
 * unsent work keeps what it rests on, just as if the server had sent the difference. Loop thread only. */
#pragma once

#include "daemon/callbacks.h"

void source_shift(struct callbacks *callbacks, const struct sources *next);
/* One of the sources has lost or regained records while they were mixed, so anything may look different. */
void source_shift_blindly(struct callbacks *callbacks);
