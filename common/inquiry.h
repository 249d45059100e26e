/* The bodies of ASK and ANSWER: what a client wants to know or have done, besides records and chunks.
 * docs/formats/inquiries.md gives every byte. */
#pragma once

#include "common/message.h"

#define INQUIRY_VERSIONS_MAX 16384

enum inquiry_kind {
        /* Which of these transactions has the volume never applied? The answer lists those, in the order asked. */
        INQUIRY_UNAPPLIED = 1,
};

struct inquiry {
        enum inquiry_kind kind;
        struct bytes versions; /* by write_version(), back to back */
};

void write_inquiry(struct writer *writer, const struct inquiry *inquiry);
/* Checks every field, and borrows from body. -EBADMSG. */
int inquiry_decode(struct bytes body, struct inquiry *ret);

/* The body of an ANSWER whose verdict is VERDICT_OK. */
struct answer {
        struct bytes items; /* back to back; of INQUIRY_UNAPPLIED, by write_version() */
};

void write_answer(struct writer *writer, const struct answer *answer);
/* Checks every item, and borrows from body. -EBADMSG. */
int answer_decode(enum inquiry_kind kind, struct bytes body, struct answer *ret);
