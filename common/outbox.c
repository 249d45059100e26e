#include "common/outbox.h"

#include <bsd/sys/queue.h>

#include "common/compression.h"

/* Source files compress far better together. But none of a bundle can be used before all of it has arrived. */
#define BUNDLE_SIZE_TARGET (64 * KIB)
/* Less fits into one packet anyway. */
#define BUNDLE_SIZE_MIN 512
/* Compressing this much costs less than handing it to a thread and back. */
#define INLINE_SIZE_MAX (8 * KIB)

struct letter {
        struct payload *encoded;
        STAILQ_ENTRY(letter) link;
};

struct outbox {
        struct worker *worker;
        void (*send)(void *context, struct payload *encoded); /* NULL once it only waits for its job to be freed */
        void *context;
        bool compressing;

        STAILQ_HEAD(, letter) waiting;
        size_t backlog;
        struct timer gathered; /* lets the caller add all that it has */

        /* What goes next. It is empty between calls, unless the worker has it. */
        ARRAY(struct payload *) bundle;
        struct payload *packed;
        struct job job;
};

static struct payload *take_first(struct outbox *outbox) {
        CLEANUP(free) struct letter *letter = STAILQ_FIRST(&outbox->waiting);

        STAILQ_REMOVE_HEAD(&outbox->waiting, link);
        return letter->encoded;
}

static bool is_to_compress(const struct outbox *outbox, const struct payload *encoded) {
        return outbox->compressing && compression_suits(payload_bytes(encoded));
}

/* Takes the first that waits, and those that can share a frame with it. Gives the size to compress, which may be 0. */
static size_t gather_bundle(struct outbox *outbox) {
        struct payload *first = take_first(outbox);
        size_t size = payload_bytes(first).size;
        const struct letter *next;

        ARRAY_APPEND(&outbox->bundle, first);
        if (!is_to_compress(outbox, first))
                return 0;

        while ((next = STAILQ_FIRST(&outbox->waiting)) && is_to_compress(outbox, next->encoded) &&
               size + payload_bytes(next->encoded).size <= BUNDLE_SIZE_TARGET &&
               outbox->bundle.count < COMPRESSED_MESSAGES_MAX) {
                struct payload *encoded = take_first(outbox);

                size += payload_bytes(encoded).size;
                ARRAY_APPEND(&outbox->bundle, encoded);
        }
        return size;
}

static void pack_bundle(struct job *job) {
        struct outbox *outbox = CONTAINER_OF(job, struct outbox, job);

        outbox->packed = compression_pack(outbox->bundle.items, outbox->bundle.count);
}

static void drop_bundle(struct outbox *outbox) {
        ARRAY_FOREACH (encoded, &outbox->bundle) {
                outbox->backlog -= payload_bytes(*encoded).size;
                payload_unref(*encoded);
        }
        outbox->bundle.count = 0;
        payload_unref(TAKE(outbox->packed));
}

static void send_bundle(struct outbox *outbox) {
        if (outbox->packed)
                outbox->send(outbox->context, outbox->packed);
        for (size_t i = 0; !outbox->packed && i < outbox->bundle.count; i++)
                outbox->send(outbox->context, outbox->bundle.items[i]);
        drop_bundle(outbox);
}

static void send_waiting(void *context) {
        struct outbox *outbox = context;

        while (!STAILQ_EMPTY(&outbox->waiting)) {
                size_t size = gather_bundle(outbox);

                if (size > INLINE_SIZE_MAX && compression_is_promising(outbox->bundle.items, outbox->bundle.count)) {
                        worker_submit(outbox->worker, &outbox->job);
                        return;
                }
                if (size >= BUNDLE_SIZE_MIN && size <= INLINE_SIZE_MAX)
                        pack_bundle(&outbox->job);
                send_bundle(outbox);
        }
}

static void on_packed(struct job *job) {
        struct outbox *outbox = CONTAINER_OF(job, struct outbox, job);

        if (outbox->send) {
                send_bundle(outbox);
                send_waiting(outbox);
        } else {
                drop_bundle(outbox);
                outbox_free(outbox);
        }
}

void outbox_add(struct outbox *outbox, struct payload *encoded) {
        bool is_idle = STAILQ_EMPTY(&outbox->waiting) && outbox->bundle.count == 0;

        if (is_idle && !is_to_compress(outbox, encoded)) {
                outbox->send(outbox->context, encoded);
                return;
        }

        struct letter *letter = NEW(struct letter);
        letter->encoded = payload_ref(encoded);
        STAILQ_INSERT_TAIL(&outbox->waiting, letter, link);
        outbox->backlog += payload_bytes(encoded).size;
        if (is_idle)
                timer_start(&outbox->gathered, 0);
}

void outbox_set_compressing(struct outbox *outbox, bool compressing) {
        outbox->compressing = compressing;
}

size_t outbox_backlog(const struct outbox *outbox) {
        return outbox->backlog;
}

struct outbox *outbox_new(struct worker *worker, void (*send)(void *context, struct payload *encoded), void *context) {
        struct outbox *outbox = NEW(struct outbox);

        *outbox = (struct outbox){ worker, send, context, .job = { pack_bundle, on_packed } };
        STAILQ_INIT(&outbox->waiting);
        timer_init(&outbox->gathered, worker->loop, send_waiting, outbox);
        return outbox;
}

void outbox_free(struct outbox *outbox) {
        if (!outbox)
                return;

        timer_stop(&outbox->gathered);
        while (!STAILQ_EMPTY(&outbox->waiting))
                payload_unref(take_first(outbox));
        outbox->send = NULL;
        if (outbox->bundle.count > 0)
                return;
        free(outbox->bundle.items);
        free(outbox);
}
