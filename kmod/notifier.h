/* Invalidates the kernel's caches when Wolverine reports a change. Loop thread only, and nothing blocks.
 *
 * Wolverine's state has changed before a notification is queued, so whatever the kernel asks afterwards is new, and the
 * order of notifications does not matter. What matters is that each takes effect after every earlier answer has. */
#pragma once

#include "common/event_loop.h"
#include "daemon/wolverine.h"

struct notifier;

/* Becomes Wolverine's observer. fd and source are the mount's; source is borrowed. */
int notifier_new(struct event_loop *events, struct wolverine *wolverine, int fd, const char *source,
                 struct notifier **ret);
/* As those of kernel_thread.h. */
bool notifier_stop(struct notifier *notifier);
bool notifier_free(struct notifier *notifier);

/* Only changes of names that the kernel may have cached are passed on. */
void notifier_name_was_shown(struct notifier *notifier, struct node_id folder, struct bytes name);
void notifier_node_changed(struct notifier *notifier, struct node_id node, bool content);
/* Whether the kernel may still believe in a size that another machine has changed. */
bool notifier_size_is_in_doubt(const struct notifier *notifier, struct node_id node);
/* After wolverine_forget(). */
void notifier_forget(struct notifier *notifier, struct node_id node);

/* Calls done once all notifications so far have reached the kernel, and no sooner than after delay. */
void notifier_wait(struct notifier *notifier, usec_t delay, void (*done)(void *context), void *context);
void notifier_cancel_wait(struct notifier *notifier, const void *context);

/* Finds out whether the kernel drops a negative entry when told to. Once only. */
void notifier_probe(struct notifier *notifier, void (*done)(void *context, bool dropped), void *context);
/* Whether a lookup is the notifier's own. It is to be answered with a negative entry that never expires. */
bool notifier_claims_lookup(struct notifier *notifier, const char *name);
