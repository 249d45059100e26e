/* The attached devices, each with its write queue, and the memory that the queues share. Loop thread only. */
#pragma once

#include "daemon/wolverine.h"
#include "daemon/write_queue.h"

/* These two are always there. */
enum { SLOT_SERVER, SLOT_LOCAL };

struct attachment {
        struct device_set *set;
        struct device *device;
        struct write_queue *queue;
        uint64_t read_bytes;
        struct cursor durable_cursor; /* of a cache */
};

struct device_set {
        struct loop *loop;
        struct attachment slots[DEVICES_MAX];
        size_t count;
        struct write_budget budget;
        uint64_t memory_cap;
        bool closing;
};

/* Takes over both devices. sent hears of the server's bursts. */
struct device_set *device_set_new(struct loop *loop, const struct wolverine_settings *settings, struct device *server,
                                  struct device *local, write_queue_handler sent, void *context);
/* Ends all requests to the server, and writes out the caches' queues. May block. */
void device_set_close(struct device_set *set);
void device_set_free(struct device_set *set);

static inline struct device *device_set_server(const struct device_set *set) {
        return set->slots[SLOT_SERVER].device;
}

static inline struct write_queue *device_set_local_queue(const struct device_set *set) {
        return set->slots[SLOT_LOCAL].queue;
}

/* The committed state, as device_operations.find_record gives it. */
int device_set_find_record(struct device_set *set, const struct record_key *first, uint64_t last, struct record *ret);
/* Gives committed metadata to every cache: at once, and through its queue. */
void device_set_learn(struct device_set *set, const struct batch *batch);
/* Tells the server where each cache is, after a connection has been made. */
void device_set_report_cursors(struct device_set *set);

/* A chunk that waits in a cache's queue, borrowed; or NULL. */
struct payload *device_set_find_queued(const struct device_set *set, const struct chunk_id *id);
/* Queues a chunk for the caches that lack it, and gives a mask of the slots that have it or will. That is optional, so
 * it is left undone at the memory cap. */
unsigned device_set_fill(struct device_set *set, const struct chunk_id *id, struct payload *data);

/* Whether the queues can take this much more and stay below the level at which they are flushed. */
bool device_set_has_room(const struct device_set *set, uint64_t size);
/* Flushes the caches' queues if memory is short. */
void device_set_relieve(struct device_set *set);
