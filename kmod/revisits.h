/* Walks to a node that has been invalidated, so that the kernel learns at once what it would not ask for when it
 * matters: a file's size, at which it appends, and the new place of a folder that programs are in. Loop thread only. */
#pragma once

#include "daemon/wolverine.h"
#include "kmod/kernel_thread.h"

struct revisits;

/* progressed is called whenever revisits have ended. source is borrowed. */
int revisits_new(struct event_loop *events, struct wolverine *wolverine, int device, const char *source,
                 void (*progressed)(void *context), void *context, struct revisits **ret);
/* As those of kernel_thread.h. */
bool revisits_stop(struct revisits *revisits);
bool revisits_free(struct revisits *revisits);

/* Once the kernel has taken the notification with this sequence. */
void revisits_add(struct revisits *revisits, struct node_id node, uint64_t sequence);
/* The lowest sequence of those that remain; UINT64_MAX for none. */
uint64_t revisits_oldest(const struct revisits *revisits);

/* The kernel's idea of a node's size is in doubt from a change of its content until a revisit has found it right. */
void revisits_doubt_size(struct revisits *revisits, struct node_id node);
bool revisits_size_is_in_doubt(const struct revisits *revisits, struct node_id node);
/* The kernel has dropped references to the node. */
void revisits_forget(struct revisits *revisits, struct node_id node);
