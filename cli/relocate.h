/* Points a home at its server's new address. */
#pragma once

#include "cli/home.h"
#include "common/address.h"

/* Works with or without a daemon. Blocks, says what it found there, and logs why it failed. */
int relocate(struct home *home, const struct address *address);
