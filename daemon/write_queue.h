/* What waits to be written to one device, in order. When the oldest record is due, all of it goes in one burst, so that
 * the device can sleep in between. Loop thread only. */
#pragma once

#include "common/loop.h"
#include "daemon/wait_list.h"
#include "devices/gauge.h"

struct write_queue;

/* A burst has ended: see struct write_burst. cursor is where a cache was when the burst began. */
typedef void (*write_queue_handler)(void *context, int result, const struct outcome *outcome, struct cursor cursor);

struct write_queue *write_queue_new(struct loop *loop, struct device *device, struct gauge *gauge, usec_t delay,
                                    write_queue_handler written, void *context);
/* After its device has been closed. Those who still wait get -ECANCELED. */
void write_queue_free(struct write_queue *queue);

/* Takes a reference to record; a chunk that is queued already is left out. Never blocks. */
void write_queue_append(struct write_queue *queue, struct write_record *record);
/* A queued chunk's data, borrowed; or NULL. */
struct payload *write_queue_find_chunk(const struct write_queue *queue, const struct chunk_id *id);

/* Starts a burst now, or as soon as the device takes one. */
void write_queue_flush(struct write_queue *queue);
/* The same, even if the burst is empty. */
void write_queue_force(struct write_queue *queue);
/* Has a burst follow within the queue's delay, even if it is empty; but an empty one wakes no device. */
void write_queue_force_when_due(struct write_queue *queue);
void write_queue_set_delay(struct write_queue *queue, usec_t delay);
/* A thrifty queue that falls due while its device sleeps waits for something else to wake that, for up to ten times
 * its delay. */
void write_queue_set_thrifty(struct write_queue *queue, bool thrifty);
/* Makes the queue due within delay, if it holds anything. */
void write_queue_hurry(struct write_queue *queue, usec_t delay);
/* The same, if half of its own has passed. */
void write_queue_hurry_if_nearly_due(struct write_queue *queue, usec_t delay);
/* The same, if it holds metadata. */
void write_queue_hurry_metadata(struct write_queue *queue, usec_t delay);
/* False if the queue is empty. Else waiter gets the result of the burst that takes the newest record. */
bool write_queue_await(struct write_queue *queue, struct waiter *waiter);

struct write_queue_counts {
        uint64_t records;       /* queued, or being written */
        uint64_t bytes;         /* likewise */
        uint64_t waiting_bytes; /* in no burst yet */
        uint64_t written_bytes; /* of chunks, so far */
};

struct write_queue_counts write_queue_counts(const struct write_queue *queue);
