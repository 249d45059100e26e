/* The one interface to everything that holds a volume's data: the server, and caches.
 *
 * Loop thread only, and nothing blocks. The caller owns each request, and keeps it alive until its done is called:
 * once, on the loop, and never from inside the call that started it. A done may start new requests. */
#pragma once

#include "common/message.h"
#include "devices/estimator.h"
#include "devices/write_record.h"

enum device_kind { DEVICE_REMOTE, DEVICE_CACHE };

struct chunk_read {
        struct chunk_id id;
        uint32_t size;
        bool guess; /* nobody waits for it yet */
        /* data is verified, and borrowed. -ENOENT: the device lacks it. -EUCLEAN: its copy is damaged. -ENETDOWN: it
         * cannot be reached. -ETIMEDOUT: it is too slow. */
        void (*done)(struct chunk_read *read, int result, struct payload *data);
        bool last_resort; /* no other device could serve it, so a slow one is worth waiting for */
};

struct record_fetch {
        struct record_key key;
        /* The batch covers key, and is borrowed. It arrives in order with the device's pushed changes. */
        void (*done)(struct record_fetch *fetch, int result, const struct batch *batch);
        /* With no key, it asks what has changed since this cursor instead: see MESSAGE_CATCH_UP. */
        struct cursor since;
};

/* Records that are written together, in order. The caller holds the references. */
struct write_burst {
        struct write_record **records;
        size_t count;
        /* On success all of it is durable on the device. outcome is borrowed, and set if the burst ended in a
         * transaction that the server answered; the result is then 0, whatever its verdict. */
        void (*done)(struct write_burst *burst, int result, const struct outcome *outcome);
};

struct device_usage {
        uint64_t size, used;
};

struct device {
        const struct device_operations *operations;
        enum device_kind kind;
        struct device_id id;
        char name[LABEL_SIZE_MAX + 1];
        struct estimator estimator; /* a network keeps its own current; for storage its gauge does */
};

struct device_operations {
        /* Whether a request has a chance now, if need be after a connection that is being made. */
        bool (*is_usable)(struct device *device);
        struct device_usage (*usage)(struct device *device);

        /* False only if a read would certainly miss. */
        bool (*may_hold_chunk)(struct device *device, const struct chunk_id *id);
        void (*read_chunk)(struct device *device, struct chunk_read *read);
        /* Somebody has come to wait for a guess. It goes before the other guesses, if it has not been started yet. */
        void (*hurry_chunk)(struct device *device, const struct chunk_id *id);

        /* A cache takes one burst at a time, which holds every batch that it has learned since the last one. The server
         * takes any number and answers them in order; each is chunks followed by one transaction. */
        void (*write)(struct device *device, struct write_burst *burst);

        /* Of a device that is asked for metadata; else NULL. */
        void (*fetch_records)(struct device *device, struct record_fetch *fetch);

        /* Of a device whose metadata is indexed on this machine; else these four are NULL.
         *
         * Looks for the first record of first's object and kind with a position from first's up to last. 1: found; its
         * value is borrowed until the device learns something or the loop moves on. 0: there is none. -ENODATA: the
         * device cannot tell, and ret->key is the first key that it knows nothing about. */
        int (*find_record)(struct device *device, const struct record_key *first, uint64_t last, struct record *ret);
        /* The first position from first's on, of its object and kind, that it can tell of. False if there is none. */
        bool (*next_known)(struct device *device, const struct record_key *first, uint64_t *ret);
        /* Takes effect at once, and becomes durable with the burst that carries the same batch. A batch that does not
         * start at the device's cursor makes it drop all its records first. */
        void (*learn)(struct device *device, const struct batch *batch);
        /* The commit at which its records are current. */
        struct cursor (*cursor)(struct device *device);

        /* Finishes each request that is under way, if need be with -ECANCELED, and frees the device. */
        void (*close)(struct device *device);
};
