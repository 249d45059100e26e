/* What the kernel has yet to be told. It holds at most one notification for each node and for each name that the kernel
 * may have cached, so it is bounded by the kernel's caches, however many changes arrive. */
#pragma once

#include <uthash.h>

#include "daemon/request.h"

struct notification {
        uint64_t sequence; /* of the oldest change that it stands for */
        unsigned attempts;
        bool content; /* of a node: its data or listing too */
        int result;   /* the kernel's, once sent */
        UT_hash_handle hh;

        /* Together, the key. */
        struct node_id node;
        char name[]; /* of an entry in the folder node; empty for the node itself */
};

struct notification_queue {
        struct notification *first; /* in order of arrival, through notification_next() */
        uint64_t next_sequence;
        uint8_t *shown; /* a Bloom filter of the names that the kernel has seen */
};

static inline struct notification *notification_next(const struct notification *notification) {
        return notification->hh.next;
}

/* A queue is empty when zeroed. */
void notification_queue_release(struct notification_queue *queue);

void notification_queue_name_was_shown(struct notification_queue *queue, struct node_id folder, struct bytes name);
void notification_queue_add_entry(struct notification_queue *queue, struct node_id folder, struct bytes name);
void notification_queue_add_node(struct notification_queue *queue, struct node_id node, bool content);
/* Queues a copy of a notification that is to be tried again. */
void notification_queue_add_again(struct notification_queue *queue, const struct notification *notification);

/* Empties the queue into a list, which notifications_free() frees. */
struct notification *notification_queue_take(struct notification_queue *queue);
void notifications_free(struct notification *list);
/* The lowest sequence in a list; UINT64_MAX if it is empty. */
uint64_t notifications_oldest(const struct notification *list);
