/* Delivers a transaction of relics, which names chunks that it does not carry. Those that the server turns out to lack
 * are read from this machine's devices, a bounded amount at a time. Those that nobody has become lost ranges. One
 * transaction at a time. Loop thread only. */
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

/* Copies the transaction. Its id only salts the real one, which is a hash of what is sent in the end. */
void courier_send(struct courier *courier, const struct transaction *transaction);
/* The connection has broken, or is about to be closed. The handler hears no more of this transaction. */
void courier_cancel(struct courier *courier);
