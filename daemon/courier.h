/* Delivers a transaction that names chunks which it does not carry: relics, or edits that share another file's chunks.
 * Those that the server turns out to lack are read from this machine's devices, a bounded amount at a time. Those that
 * nobody has become lost ranges. One transaction at a time. Loop thread only. */
#pragma once

#include "daemon/fragments.h"

struct courier;

/* Never called from inside a call to the courier. */
struct courier_handler {
        /* A chunk of this file is gone. */
        void (*lost)(void *context, struct object_id file);
        /* As for a struct write_burst. */
        void (*done)(void *context, int result, const struct outcome *outcome);
};

struct courier *courier_new(struct device_set *devices, struct fragments *fragments,
                            const struct courier_handler *handler, void *context);
/* After courier_cancel(), and after the server's device has been closed. */
void courier_free(struct courier *courier);

/* Adds a chunk to the next transaction that is sent. It is never read from a device. Takes a reference to data. */
void courier_carry(struct courier *courier, const struct chunk_id *id, struct payload *data);
/* Copies the transaction. With relics, its id only salts the real one, which is a hash of what is sent in the end. */
void courier_send(struct courier *courier, const struct transaction *transaction);
/* Until its handler is told that it is done, or it is cancelled. */
bool courier_is_busy(const struct courier *courier);
/* The connection has broken, or is about to be closed. The handler hears no more of this transaction. */
void courier_cancel(struct courier *courier);
