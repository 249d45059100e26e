#include "daemon/nodes.h"

#include <uthash.h>

struct noted_name {
        struct record_key entry;
        struct noted_name *next;
};

struct node {
        struct node_id id;
        struct object_id object;
        uint64_t references;
        struct noted_name *names;
        UT_hash_handle hh;
};

/* The nodes of one object that do not have its id. */
struct strays {
        struct object_id object;
        ARRAY(struct node *) nodes;
        UT_hash_handle hh;
};

struct nodes {
        struct loop *loop;
        struct node *by_id;
        struct strays *strays;
        const struct wolverine_observer *observer;
        void *context;
};

static struct node *find_node(const struct nodes *nodes, struct node_id id) {
        struct node *node;
        HASH_FIND(hh, nodes->by_id, &id, sizeof(id), node);
        return node;
}

static struct strays *find_strays(const struct nodes *nodes, struct object_id object) {
        struct strays *strays;
        HASH_FIND(hh, nodes->strays, &object, sizeof(object), strays);
        return strays;
}

static struct node *node_of(const struct nodes *nodes, struct object_id object, size_t index) {
        struct node *node = find_node(nodes, (struct node_id){ object.value });
        if (node && object_equal(node->object, object) && index-- == 0)
                return node;
        const struct strays *strays = find_strays(nodes, object);
        return strays && index < strays->nodes.count ? strays->nodes.items[index] : NULL;
}

static void attach(struct nodes *nodes, struct node *node, struct object_id object) {
        node->object = object;
        if (node->id.value == object.value)
                return;

        struct strays *strays = find_strays(nodes, object);
        if (!strays) {
                strays = NEW(struct strays);
                strays->object = object;
                HASH_ADD(hh, nodes->strays, object, sizeof(object), strays);
        }
        ARRAY_APPEND(&strays->nodes, node);
}

static void detach(struct nodes *nodes, struct node *node) {
        if (node->id.value == node->object.value)
                return;

        struct strays *strays = find_strays(nodes, node->object);
        for (size_t i = 0; i < strays->nodes.count; i++)
                if (strays->nodes.items[i] == node)
                        strays->nodes.items[i] = strays->nodes.items[--strays->nodes.count];
        if (strays->nodes.count == 0) {
                HASH_DEL(nodes->strays, strays);
                free(strays->nodes.items);
                free(strays);
        }
}

static void node_free(struct nodes *nodes, struct node *node) {
        detach(nodes, node);
        HASH_DEL(nodes->by_id, node);
        for (struct noted_name *name; (name = node->names);) {
                node->names = name->next;
                free(name);
        }
        free(node);
}

struct nodes *nodes_new(struct loop *loop) {
        struct nodes *nodes = NEW(struct nodes);
        nodes->loop = loop;
        nodes_reference(nodes, OBJECT_ROOT);
        return nodes;
}

void nodes_free(struct nodes *nodes) {
        struct node *node, *next;
        HASH_ITER (hh, nodes->by_id, node, next)
                node_free(nodes, node);
        free(nodes);
}

struct node_id nodes_reference(struct nodes *nodes, struct object_id object) {
        struct node *node = node_of(nodes, object, 0);

        if (!node) {
                struct node_id id = { object.value };
                while (id.value == 0 || find_node(nodes, id))
                        id.value = loop_random_u64(nodes->loop);
                node = NEW(struct node);
                node->id = id;
                HASH_ADD(hh, nodes->by_id, id, sizeof(id), node);
                attach(nodes, node, object);
        }
        node->references++;
        return node->id;
}

struct object_id nodes_forget(struct nodes *nodes, struct node_id id, uint64_t count) {
        struct node *node = find_node(nodes, id);
        if (!node || id.value == NODE_ROOT.value)
                return OBJECT_NONE;

        node->references -= MIN(count, node->references);
        if (node->references > 0)
                return OBJECT_NONE;

        struct object_id object = node->object;
        node_free(nodes, node);
        return node_of(nodes, object, 0) ? OBJECT_NONE : object;
}

struct object_id nodes_object(const struct nodes *nodes, struct node_id id) {
        const struct node *node = find_node(nodes, id);
        return node ? node->object : OBJECT_NONE;
}

size_t nodes_count(const struct nodes *nodes, struct object_id object) {
        size_t count = 0;
        while (node_of(nodes, object, count))
                count++;
        return count;
}

void nodes_redirect(struct nodes *nodes, struct object_id from, struct object_id to) {
        for (struct node *node; !object_equal(from, to) && (node = node_of(nodes, from, 0));) {
                detach(nodes, node);
                attach(nodes, node, to);
        }
}

void nodes_note_name(struct nodes *nodes, struct node_id id, const struct record_key *entry) {
        struct noted_name **last = &find_node(nodes, id)->names;

        for (; *last; last = &(*last)->next)
                if (object_equal((*last)->entry.object, entry->object) && (*last)->entry.position == entry->position)
                        return;
        *last = NEW(struct noted_name);
        (*last)->entry = *entry;
}

bool nodes_any_name(const struct nodes *nodes, struct object_id object,
                    bool (*matches)(void *context, const struct record_key *entry), void *context) {
        const struct node *node;

        for (size_t i = 0; (node = node_of(nodes, object, i)); i++)
                for (const struct noted_name *name = node->names; name; name = name->next)
                        if (matches(context, &name->entry))
                                return true;
        return false;
}

void nodes_visit(const struct nodes *nodes, void (*visit)(void *context, struct object_id object), void *context) {
        for (const struct node *node = nodes->by_id; node; node = node->hh.next)
                visit(context, node->object);
}

void nodes_observe(struct nodes *nodes, const struct wolverine_observer *observer, void *context) {
        nodes->observer = observer;
        nodes->context = context;
}

void nodes_notify(const struct nodes *nodes, struct object_id object, bool content) {
        const struct node *node;
        for (size_t i = 0; nodes->observer && (node = node_of(nodes, object, i)); i++)
                nodes->observer->node_changed(nodes->context, node->id, content);
}

void nodes_notify_entry(const struct nodes *nodes, struct object_id folder, struct bytes name) {
        const struct node *node;
        for (size_t i = 0; nodes->observer && (node = node_of(nodes, folder, i)); i++) {
                nodes->observer->entry_changed(nodes->context, node->id, name);
                nodes->observer->node_changed(nodes->context, node->id, true);
        }
}
