/* The attached devices, each with its write queue, and the memory that the queues share. Loop thread only. */
#pragma once

#include "daemon/read_planner.h"
#include "daemon/sources.h"
#include "daemon/write_queue.h"

/* These two are always there. */
enum { SLOT_SERVER, SLOT_LOCAL };

struct attachment {
        struct device_set *set;
        struct device *device;     /* NULL while the slot is free */
        struct write_queue *queue; /* NULL once the device is detached, and only its records are of use */
        struct gauge *gauge;       /* likewise */
        uint64_t read_bytes;

        struct ghost_account ghosts;
        bool losing;     /* it was not the first choice for the last chunk that it could have served */
        usec_t retry_at; /* when it is then timed again */

        /* Of a cache. */
        struct cursor durable_cursor;
        bool takes_fills; /* it keeps what is read and written, and not only what is pinned */
        bool stocking;    /* metadata is being fetched for it */
        bool newcomer;    /* it has come since objects were last muted, and may hold some of them */
};

struct device_set_observer {
        void (*written)(void *context, struct attachment *cache, int result);
        /* A cache has had no room in its queue for this part of a file. */
        void (*missed)(void *context, struct attachment *cache, struct object_id file, uint64_t offset);
};

struct device_set {
        struct loop *loop;
        struct attachment slots[DEVICES_MAX];
        size_t count; /* no later slot is taken */
        struct sources sources;
        struct write_budget budget;
        uint64_t memory_cap;
        struct power_setting power;
        unsigned switched_off;                      /* a mask of enum mechanism */
        const struct device_set_observer *observer; /* or NULL */
        void *context;
        bool closing;
};

/* Over the caches that are attached. */
#define CACHES_FOREACH(each, set)                                                                                      \
        for (__typeof__ (&(set)->slots[0])(each) = &(set)->slots[SLOT_LOCAL]; (each) < &(set)->slots[(set)->count];    \
             (each)++)                                                                                                 \
                if ((each)->queue)

/* Takes over both devices. sent hears of the server's bursts. */
struct device_set *device_set_new(struct loop *loop, const struct wolverine_settings *settings, struct device *server,
                                  struct device *local, write_queue_handler sent, void *context);
/* Ends all requests to the server, and writes out the caches' queues. May block. */
void device_set_close(struct device_set *set);
void device_set_free(struct device_set *set);

/* Takes over a cache, which is not yet among the sources. NULL if all slots are taken. */
struct attachment *device_set_add(struct device_set *set, struct device *cache);
/* Lets it be read and written. */
void device_set_give_queue(struct attachment *cache, usec_t delay);
/* Lets go of its medium, and drops its queue. */
void device_set_detach(struct attachment *cache);
/* Of one that is detached, and not among the sources. The device passes to the caller. */
struct device *device_set_remove(struct attachment *cache);

static inline struct device *device_set_server(const struct device_set *set) {
        return set->slots[SLOT_SERVER].device;
}

static inline struct write_queue *device_set_local_queue(const struct device_set *set) {
        return set->slots[SLOT_LOCAL].queue;
}

void device_set_apply_power(struct device_set *set, const struct power_setting *setting);
/* The machine's base power is that of the profile of "local". */
struct priorities device_set_priorities(const struct device_set *set);
/* The journal has synced this many bytes for the server. On battery, the other queues go along while all is awake. */
void device_set_note_upload(struct device_set *set, size_t size);

/* Whether the server is connected, and its history is this machine's. */
bool device_set_reaches_server(const struct device_set *set);
/* Whether a cache stands at the machine's cursor, and the stream brings every change to what it holds. One that arrives
 * while objects are muted is not current until it has been caught up, wherever it stands. */
bool device_set_is_current(const struct attachment *cache);

/* The committed state, as device_operations.find_record gives it. */
int device_set_find_record(struct device_set *set, const struct record_key *first, uint64_t last, struct record *ret);
/* Gives a change to every cache that is current: at once, and through its queue. */
void device_set_learn(struct device_set *set, const struct batch *batch);
/* The same for the answer to a fetch, which goes only to those that want it. */
void device_set_learn_answer(struct device_set *set, const struct batch *batch);
/* False if there is room for more answers. Else waiter is woken when "local" has written those that it has. */
bool device_set_await_learning(struct device_set *set, struct waiter *waiter);
/* As device_set_learn() for one cache, which need not be current. */
void device_set_teach(struct attachment *cache, const struct batch *batch);
/* As remote_mute(), of what no cache knows. All of them must be current. */
void device_set_mute(struct device_set *set, const struct mute_lists *lists);
/* Tells the server where each cache is, after a connection has been made. */
void device_set_report_cursors(struct device_set *set);

/* A chunk that waits in a cache's queue, borrowed; or NULL. */
struct payload *device_set_find_queued(const struct device_set *set, const struct chunk_id *id);
/* Whether a cache has a chunk, or will have. */
bool device_set_holds(const struct attachment *cache, const struct chunk_id *id);
/* A mask of the slots of which that is true. */
uint32_t device_set_holders(const struct device_set *set, const struct chunk_id *id);
/* Queues a chunk for the caches that want it, but for the slots in the mask skipped, and gives a mask of those that
 * have taken it. That is optional, so it is left undone where memory is short. file may be OBJECT_NONE. */
uint32_t device_set_fill(struct device_set *set, struct write_record *chunk, uint32_t skipped, struct object_id file,
                         uint64_t offset);
/* Tells the caches in a mask of slots that a chunk of theirs has been read again. */
void device_set_note_use(struct device_set *set, const struct chunk_id *id, uint32_t holders);

/* What may be kept in memory for readers, beside the queues. Half of it is the one cap on all guesses under way. */
static inline uint64_t device_set_read_memory(const struct device_set *set) {
        return set->memory_cap / 4;
}

/* Whether the queues can take this much more and stay below the level at which they are flushed. */
bool device_set_has_room(const struct device_set *set, uint64_t size);
/* The same, and one cache's queue would stay within its share. A slow medium must not take the memory of all. */
bool device_set_queue_has_room(const struct attachment *cache, uint64_t size);
/* Flushes the caches' queues if memory is short. */
void device_set_relieve(struct device_set *set);
/* Starts a burst if the cache has anything to store. */
void device_set_flush(struct attachment *cache);
