/* Where a server listens, as people write it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define DEFAULT_PORT 7741
#define HOST_SIZE_MAX 253

struct address {
        char host[HOST_SIZE_MAX + 1]; /* a name, or an IPv4 or IPv6 address without brackets */
        uint16_t port;                /* 0 asks a listener for any free one, and cannot be dialled */
};

/* Takes HOST:PORT, [IPV6]:PORT, or either without the port, which is then DEFAULT_PORT; also a bare IPv6 address.
 * -ERANGE if the port is not a number up to 65535; else -EINVAL. */
int address_parse(const char *text, struct address *ret);

struct address_text {
        char text[HOST_SIZE_MAX + sizeof("[]:65535")];
};

/* In the form that address_parse() takes, with the port. Pass address_format(address).text straight to a printf. */
struct address_text address_format(const struct address *address);

/* Whether it is 0.0.0.0 or ::, which stand for all of a machine's addresses and mean nothing to another machine. */
bool address_is_wildcard(const struct address *address);

/* As written: two spellings of one address differ. */
bool address_equal(const struct address *a, const struct address *b);
