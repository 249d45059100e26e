/* Trades an invitation for a place in a volume. Loop thread only. */
#pragma once

#include "common/loop.h"
#include "common/message.h"

/* The longest that a join takes, whatever the far end does. */
#define JOIN_TIMEOUT (8 * SECOND)

struct join;

struct join_options {
        struct loop *loop;
        struct dialer *dialer; /* dials with the invitation's secret key; outlives the join */
        struct public_key key; /* the one that this client will use from now on */
        const char *name;      /* passes label_is_valid() */
        bool name_is_default;  /* then a name that is taken gets a number */
        const char *server;    /* its address, for messages; may be NULL */
        int64_t expires;       /* the invitation's, for messages; 0 if unknown */
        /* Called once, never from inside join_start(), and may free the join. Either result is 0 and enrolment is set,
         * or trouble is one line with cause and remedy. Both are borrowed.
         *
         * -EACCES: the invitation is used, expired or unknown to that server. -EEXIST: the name is taken.
         * -EPROTONOSUPPORT: the server speaks another version. -ETIMEDOUT, or an error of the transport's: it was not
         * reached. -EPROTO: what answers is not that server. -EREMOTEIO: it failed. */
        void (*done)(void *context, int result, const struct enrolment *enrolment, const char *trouble);
        void *context;
};

/* Copies what it needs. */
struct join *join_start(const struct join_options *options);
/* Before done, this cancels the join. Accepts NULL. */
void join_free(struct join *join);
DEFINE_CLEANUP(struct join *, join_free)
