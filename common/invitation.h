/* What a machine needs to join a volume, as one line that is safe in a shell and survives being mailed. It is a secret
 * until it has been used. */
#pragma once

#include "common/address.h"
#include "common/crypto.h"

#define INVITATION_ADDRESSES_MAX 8

struct invitation {
        struct address addresses[INVITATION_ADDRESSES_MAX]; /* of one server, the likeliest first */
        size_t address_count;                               /* at least 1 */
        struct public_key server_key;
        struct secret_key secret; /* connects once, to send JOIN; the server knows its public key */
        int64_t expires;          /* calendar seconds. Only for messages: the server's clock decides */
};

/* With no newline. The caller frees it. */
char *invitation_format(const struct invitation *invitation);

/* Ignores white space in and around text. -EINVAL: it is no invitation. -ENODATA: it is cut off. -EBADMSG: it is
 * damaged. -EPROTONOSUPPORT: it is of another format version. */
int invitation_parse(const char *text, struct invitation *ret);
/* Cause and remedy, for a person, of an error from invitation_parse(). */
const char *invitation_trouble(int error);
