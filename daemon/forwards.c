#include "daemon/forwards.h"

#include <uthash.h>

/* More are not saved: after a restart, their objects then wait for the server. */
#define FORWARDS_SAVED_MAX 16384

struct held_forward {
        struct forward forward;
        bool is_alias;
        UT_hash_handle by_from, by_to;
};

struct forwards {
        struct held_forward *by_from, *aliases;
};

struct forwards *forwards_new(void) {
        return NEW(struct forwards);
}

void forwards_free(struct forwards *forwards) {
        while (forwards->by_from)
                forwards_remove(forwards, forwards->by_from->forward.from);
        free(forwards);
}

static struct held_forward *find_from(const struct forwards *forwards, struct object_id from) {
        struct held_forward *held;
        HASH_FIND(by_from, forwards->by_from, &from, sizeof(from), held);
        return held;
}

static struct held_forward *find_alias(const struct forwards *forwards, struct object_id to) {
        struct held_forward *held;
        HASH_FIND(by_to, forwards->aliases, &to, sizeof(to), held);
        return held;
}

void forwards_remove(struct forwards *forwards, struct object_id from) {
        struct held_forward *held = find_from(forwards, from);
        if (!held)
                return;
        if (held->is_alias)
                HASH_DELETE(by_to, forwards->aliases, held);
        HASH_DELETE(by_from, forwards->by_from, held);
        free(held);
}

void forwards_add(struct forwards *forwards, const struct forward *forward) {
        struct held_forward *held = NEW(struct held_forward);
        held->forward = *forward;

        forwards_remove(forwards, held->forward.from);
        held->is_alias = held->forward.kind == FORWARD_MERGED && !find_alias(forwards, held->forward.to);
        HASH_ADD(by_from, forwards->by_from, forward.from, sizeof(struct object_id), held);
        if (held->is_alias)
                HASH_ADD(by_to, forwards->aliases, forward.to, sizeof(struct object_id), held);
}

void forwards_load(struct forwards *forwards, struct bytes encoded) {
        for (struct reader reader = reader_of(encoded); reader_more(&reader);) {
                struct forward forward = read_forward(&reader);
                if (!reader.failed)
                        forwards_add(forwards, &forward);
        }
}

void forwards_save(const struct forwards *forwards, struct writer *writer) {
        size_t count = 0;
        for (const struct held_forward *held = forwards->by_from; held && count++ < FORWARDS_SAVED_MAX;
             held = held->by_from.next)
                write_forward(writer, &held->forward);
}

const struct forward *forwards_find(const struct forwards *forwards, struct object_id from) {
        const struct held_forward *held = find_from(forwards, from);
        return held ? &held->forward : NULL;
}

struct object_id forwards_local_id(const struct forwards *forwards, struct object_id committed) {
        const struct held_forward *held = find_alias(forwards, committed);
        return held ? held->forward.from : committed;
}
