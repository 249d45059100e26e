#include "kmod/notification_queue.h"

#include <limits.h>

#include "common/crypto.h"

/* With two bits for each name, a million names give one needless notification in twenty. */
#define FILTER_BITS ((uint32_t) 1 << 23)

static bool filter_test(const uint8_t *filter, uint32_t hash) {
        return filter[hash % FILTER_BITS / CHAR_BIT] & (1U << hash % CHAR_BIT);
}

static void filter_set(uint8_t *filter, uint32_t hash) {
        filter[hash % FILTER_BITS / CHAR_BIT] |= 1U << hash % CHAR_BIT;
}

void notification_queue_name_was_shown(struct notification_queue *queue, struct node_id folder, struct bytes name) {
        uint64_t hash = checksum(folder.value, name);

        if (!queue->shown)
                queue->shown = memory_zeroed(FILTER_BITS / CHAR_BIT, 1);
        filter_set(queue->shown, (uint32_t) hash);
        filter_set(queue->shown, (uint32_t) (hash >> 32));
}

static bool may_be_cached(const struct notification_queue *queue, struct node_id folder, struct bytes name) {
        uint64_t hash = checksum(folder.value, name);

        return queue->shown && filter_test(queue->shown, (uint32_t) hash) &&
               filter_test(queue->shown, (uint32_t) (hash >> 32));
}

static void merge(struct notification_queue *queue, const struct notification *wanted, struct bytes name) {
        struct notification *fresh = memory_zeroed(1, sizeof(*fresh) + name.size + 1), *queued = NULL;
        const char *key = (const char *) fresh + offsetof(struct notification, node);
        size_t key_size = sizeof(fresh->node) + name.size;

        fresh->sequence = wanted->sequence;
        fresh->attempts = wanted->attempts;
        fresh->content = wanted->content;
        fresh->node = wanted->node;
        memcpy(fresh->name, name.data, name.size);

        HASH_FIND(hh, queue->first, key, key_size, queued);
        if (!queued) {
                HASH_ADD_KEYPTR(hh, queue->first, key, key_size, fresh);
                return;
        }

        queued->sequence = MIN(queued->sequence, fresh->sequence);
        queued->attempts = MIN(queued->attempts, fresh->attempts);
        queued->content |= fresh->content;
        free(fresh);
}

void notification_queue_add_entry(struct notification_queue *queue, struct node_id folder, struct bytes name) {
        if (may_be_cached(queue, folder, name))
                merge(queue, &(struct notification){ .sequence = queue->next_sequence++, .node = folder }, name);
}

void notification_queue_add_node(struct notification_queue *queue, struct node_id node, bool content) {
        merge(queue, &(struct notification){ .sequence = queue->next_sequence++, .node = node, .content = content },
              bytes_of_string(""));
}

void notification_queue_add_again(struct notification_queue *queue, const struct notification *notification) {
        merge(queue, notification, bytes_of_string(notification->name));
}

struct notification *notification_queue_take(struct notification_queue *queue) {
        struct notification *list = queue->first;

        HASH_CLEAR(hh, queue->first);
        return list;
}

void notifications_free(struct notification *list) {
        while (list) {
                struct notification *next = notification_next(list);
                free(list);
                list = next;
        }
}

uint64_t notifications_oldest(const struct notification *list) {
        uint64_t oldest = UINT64_MAX;

        for (; list; list = notification_next(list))
                oldest = MIN(oldest, list->sequence);
        return oldest;
}

void notification_queue_release(struct notification_queue *queue) {
        notifications_free(notification_queue_take(queue));
        free(TAKE(queue->shown));
}
