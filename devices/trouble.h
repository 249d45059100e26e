/* Why a server cannot be used, as one line with cause and remedy, for a person. The caller frees each.
 * server is how the line names it: "the server", or "the server at ADDRESS". */
#pragma once

#include "common/message.h"

/* error is a transport's; or -ETIMEDOUT for silence, or -EBADMSG for an answer that breaks the protocol. */
char *trouble_of_connection(const char *server, int error);
/* It speaks this version of the protocol. */
char *trouble_of_version(const char *server, unsigned version);
/* It has sent this REFUSED. */
char *trouble_of_refusal(const char *server, const struct message *refused);
