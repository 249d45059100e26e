/* This machine's own addresses. */
#pragma once

#include <stddef.h>

#include "common/address.h"

#define LOOPBACK_HOST "127.0.0.1"

/* Every interface, with IPv6 if the machine has it. */
struct address host_wildcard_address(uint16_t port);
bool address_is_loopback(const struct address *address);
/* Whether a server could listen there now. Nothing can connect meanwhile. Resolves a name. */
bool host_can_bind(const struct address *address);

/* What this machine dials to reach its own server that listens there. */
struct address host_address_from_inside(const struct address *listening);
/* What other machines may dial, the likeliest first. At least one; limit is at least 2. */
size_t host_addresses_from_outside(const struct address *listening, struct address ret[], size_t limit);
