/* The handles that callers hold on objects, and the observer that hears when what they cached has changed.
 *
 * A node nearly always has its object's id. It is redirected when this machine's edits turn out to live in another
 * object, so an object can have several nodes. Loop thread only. */
#pragma once

#include "daemon/wolverine.h"

struct nodes;

/* The root's node is always there. */
struct nodes *nodes_new(struct loop *loop);
void nodes_free(struct nodes *nodes);

/* Counts one reference to a node of object, which is made if there is none. */
struct node_id nodes_reference(struct nodes *nodes, struct object_id object);
/* The object whose last node this removed, or OBJECT_NONE. */
struct object_id nodes_forget(struct nodes *nodes, struct node_id id, uint64_t count);

/* OBJECT_NONE if there is no such node. */
struct object_id nodes_object(const struct nodes *nodes, struct node_id id);
size_t nodes_count(const struct nodes *nodes, struct object_id object);
void nodes_redirect(struct nodes *nodes, struct object_id from, struct object_id to);
/* Remembers, for as long as a node lasts, an entry under which a caller got it. */
void nodes_note_name(struct nodes *nodes, struct node_id id, const struct record_key *entry);
bool nodes_any_name(const struct nodes *nodes, struct object_id object,
                    bool (*matches)(void *context, const struct record_key *entry), void *context);
/* Once for each node. visit must not add or remove any. */
void nodes_visit(const struct nodes *nodes, void (*visit)(void *context, struct object_id object), void *context);

void nodes_observe(struct nodes *nodes, const struct wolverine_observer *observer, void *context);
/* Both tell the observer of each node that the object has. */
void nodes_notify(const struct nodes *nodes, struct object_id object, bool content);
void nodes_notify_entry(const struct nodes *nodes, struct object_id folder, struct bytes name);
