/* What one end of a connection sends, on its way to the transport. While it is told to, it compresses the messages that
 * gain by it: those of one moment together, and large ones beside the loop. Their order never changes. Otherwise a
 * message passes straight through. Loop thread only. */
#pragma once

#include "common/bytes.h"
#include "common/loop.h"

struct outbox;

/* send borrows a message for the transport, and must not call the outbox. worker may be shared, and outlives it. */
struct outbox *outbox_new(struct worker *worker, void (*send)(void *context, struct payload *encoded), void *context);
/* Drops what waits. Accepts NULL. */
void outbox_free(struct outbox *outbox);

/* At first it does not. */
void outbox_set_compressing(struct outbox *outbox, bool compressing);
/* Takes a reference. */
void outbox_add(struct outbox *outbox, struct payload *encoded);
/* The bytes that wait. */
size_t outbox_backlog(const struct outbox *outbox);
