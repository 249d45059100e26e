#include "daemon/nodes.h"

#include <uthash.h>

#include "daemon/tally.h"

/* Of the few nodes about which there is more to know than their references. */
struct details {
        struct node_id node;
        struct object_id object;
        ARRAY(struct record_key) names;
        UT_hash_handle hh;
};

/* The nodes of one object that do not have its id. */
struct strays {
        struct object_id object;
        ARRAY(struct node_id) nodes;
        UT_hash_handle hh;
};

struct nodes {
        struct loop *loop;
        struct tally references;
        struct details *details;
        struct strays *strays;
        const struct wolverine_observer *observer;
        void *context;
};

static struct details *find_details(const struct nodes *nodes, struct node_id node) {
        struct details *details;
        HASH_FIND(hh, nodes->details, &node, sizeof(node), details);
        return details;
}

static struct details *details_of(struct nodes *nodes, struct node_id node) {
        struct details *details = find_details(nodes, node);

        if (!details) {
                details = NEW(struct details);
                *details = (struct details){ node, { node.value } };
                HASH_ADD(hh, nodes->details, node, sizeof(node), details);
        }
        return details;
}

static struct strays *find_strays(const struct nodes *nodes, struct object_id object) {
        struct strays *strays;
        HASH_FIND(hh, nodes->strays, &object, sizeof(object), strays);
        return strays;
}

struct object_id nodes_object(const struct nodes *nodes, struct node_id id) {
        if (tally_get(&nodes->references, id.value) == 0)
                return OBJECT_NONE;

        const struct details *details = find_details(nodes, id);
        return details ? details->object : (struct object_id){ id.value };
}

/* False if the object has no more than index nodes. */
static bool node_of(const struct nodes *nodes, struct object_id object, size_t index, struct node_id *ret) {
        struct node_id own = { object.value };

        if (!object_is_none(object) && object_equal(nodes_object(nodes, own), object) && index-- == 0) {
                *ret = own;
                return true;
        }

        const struct strays *strays = find_strays(nodes, object);
        if (!strays || index >= strays->nodes.count)
                return false;
        *ret = strays->nodes.items[index];
        return true;
}

static void attach(struct nodes *nodes, struct details *details, struct object_id object) {
        details->object = object;
        if (details->node.value == object.value)
                return;

        struct strays *strays = find_strays(nodes, object);
        if (!strays) {
                strays = NEW(struct strays);
                strays->object = object;
                HASH_ADD(hh, nodes->strays, object, sizeof(object), strays);
        }
        ARRAY_APPEND(&strays->nodes, details->node);
}

static void detach(struct nodes *nodes, const struct details *details) {
        if (details->node.value == details->object.value)
                return;

        struct strays *strays = find_strays(nodes, details->object);
        for (size_t i = 0; i < strays->nodes.count; i++)
                if (strays->nodes.items[i].value == details->node.value)
                        strays->nodes.items[i] = strays->nodes.items[--strays->nodes.count];
        if (strays->nodes.count == 0) {
                HASH_DEL(nodes->strays, strays);
                free(strays->nodes.items);
                free(strays);
        }
}

static void drop_details(struct nodes *nodes, struct details *details) {
        detach(nodes, details);
        HASH_DEL(nodes->details, details);
        free(details->names.items);
        free(details);
}

struct nodes *nodes_new(struct loop *loop) {
        struct nodes *nodes = NEW(struct nodes);

        nodes->loop = loop;
        nodes_reference(nodes, OBJECT_ROOT);
        return nodes;
}

void nodes_free(struct nodes *nodes) {
        struct details *details, *next;

        HASH_ITER (hh, nodes->details, details, next)
                drop_details(nodes, details);
        tally_release(&nodes->references);
        free(nodes);
}

struct node_id nodes_reference(struct nodes *nodes, struct object_id object) {
        struct node_id node = { object.value };

        if (!node_of(nodes, object, 0, &node)) {
                while (node.value == 0 || tally_get(&nodes->references, node.value) != 0)
                        node.value = loop_random_u64(nodes->loop);
                if (node.value != object.value)
                        attach(nodes, details_of(nodes, node), object);
        }
        tally_set(&nodes->references, node.value, tally_get(&nodes->references, node.value) + 1);
        return node;
}

struct object_id nodes_forget(struct nodes *nodes, struct node_id id, uint64_t count) {
        struct object_id object = nodes_object(nodes, id);
        uint64_t references = tally_get(&nodes->references, id.value);

        if (references == 0 || id.value == NODE_ROOT.value)
                return OBJECT_NONE;
        tally_set(&nodes->references, id.value, references - MIN(count, references));
        if (references > count)
                return OBJECT_NONE;

        struct details *details = find_details(nodes, id);
        if (details)
                drop_details(nodes, details);
        return nodes_count(nodes, object) > 0 ? OBJECT_NONE : object;
}

size_t nodes_count(const struct nodes *nodes, struct object_id object) {
        struct node_id node;
        size_t count = 0;

        while (node_of(nodes, object, count, &node))
                count++;
        return count;
}

void nodes_redirect(struct nodes *nodes, struct object_id from, struct object_id to) {
        for (struct node_id node; !object_equal(from, to) && node_of(nodes, from, 0, &node);) {
                struct details *details = details_of(nodes, node);

                detach(nodes, details);
                attach(nodes, details, to);
        }
}

void nodes_note_name(struct nodes *nodes, struct node_id id, const struct record_key *entry) {
        struct details *details = details_of(nodes, id);

        ARRAY_FOREACH (name, &details->names)
                if (object_equal(name->object, entry->object) && name->position == entry->position)
                        return;
        ARRAY_APPEND(&details->names, *entry);
}

bool nodes_any_name(const struct nodes *nodes, struct object_id object,
                    bool (*matches)(void *context, const struct record_key *entry), void *context) {
        struct node_id node;

        for (size_t i = 0; node_of(nodes, object, i, &node); i++) {
                const struct details *details = find_details(nodes, node);

                for (size_t k = 0; details && k < details->names.count; k++)
                        if (matches(context, &details->names.items[k]))
                                return true;
        }
        return false;
}

void nodes_visit(const struct nodes *nodes, void (*visit)(void *context, struct object_id object), void *context) {
        struct node_id node;

        for (size_t cursor = 0; tally_next(&nodes->references, &cursor, &node.value);)
                visit(context, nodes_object(nodes, node));
}

void nodes_observe(struct nodes *nodes, const struct wolverine_observer *observer, void *context) {
        nodes->observer = observer;
        nodes->context = context;
}

void nodes_notify(const struct nodes *nodes, struct object_id object, bool content) {
        struct node_id node;

        for (size_t i = 0; nodes->observer && node_of(nodes, object, i, &node); i++)
                nodes->observer->node_changed(nodes->context, node, content);
}

void nodes_notify_entry(const struct nodes *nodes, struct object_id folder, struct bytes name) {
        struct node_id node;

        for (size_t i = 0; nodes->observer && node_of(nodes, folder, i, &node); i++) {
                nodes->observer->entry_changed(nodes->context, node, name);
                nodes->observer->node_changed(nodes->context, node, true);
        }
}
