/* This machine's own addresses. Nothing here sends a packet or asks a name server. */
#pragma once

#include <stddef.h>

#include "common/address.h"

#define LOOPBACK_HOST "127.0.0.1"

/* Every interface, with IPv6 if the machine has it. */
struct address host_wildcard_address(uint16_t port);
bool address_is_loopback(const struct address *address);
/* Whether a server could listen on that port of LOOPBACK_HOST now. */
bool host_loopback_port_is_free(uint16_t port);

/* What this machine dials to reach its own server that listens there. */
struct address host_address_from_inside(const struct address *listening);
/* What other machines may dial, the likeliest first. At least one; limit is at least 2. */
size_t host_addresses_from_outside(const struct address *listening, struct address ret[], size_t limit);
