#include "tests/support/crowd.h"

struct member {
        struct device *remote;
        struct cursor cursor;
        uint64_t batches;
};

struct crowd {
        struct loop *loop;
        ARRAY(struct member *) members;
};

static struct cursor cursor_of(void *member) {
        return ((struct member *) member)->cursor;
}

static void on_connected(void *member, __attribute__((unused)) enum resumption resumption, struct cursor cursor) {
        ((struct member *) member)->cursor = cursor;
}

static void on_disconnected(__attribute__((unused)) void *member) {
}

static void on_changed(void *context, const struct batch *batch) {
        struct member *member = context;

        member->cursor = batch->to;
        member->batches++;
}

struct crowd *crowd_new(struct loop *loop) {
        struct crowd *crowd = NEW(struct crowd);

        crowd->loop = loop;
        return crowd;
}

void crowd_free(struct crowd *crowd) {
        ARRAY_FOREACH (member, &crowd->members) {
                (*member)->remote->operations->close((*member)->remote);
                free(*member);
        }
        free(crowd->members.items);
        free(crowd);
}

void crowd_add(struct crowd *crowd, struct dialer *dialer, const struct enrolment *enrolment) {
        static const struct remote_handler handler = { cursor_of, on_connected, on_disconnected, on_changed };
        struct member *member = NEW(struct member);

        member->remote = remote_new(
                &(struct remote_options){ crowd->loop, dialer, enrolment->volume, enrolment->keys, &handler, member });
        ARRAY_APPEND(&crowd->members, member);
}

void crowd_mute(struct crowd *crowd, uint64_t first, uint64_t last) {
        SCOPED(writer_release) struct writer gap = { 0 };

        write_object_id(&gap, (struct object_id){ first });
        write_object_id(&gap, (struct object_id){ last });
        ARRAY_FOREACH (member, &crowd->members)
                remote_mute((*member)->remote, &(struct mute_lists){ .gaps = writer_bytes(&gap) });
}

void crowd_ping(struct crowd *crowd) {
        ARRAY_FOREACH (member, &crowd->members)
                remote_recheck((*member)->remote);
}

struct crowd_counts crowd_count(const struct crowd *crowd) {
        struct crowd_counts counts = { .oldest_commit = UINT64_MAX };

        ARRAY_FOREACH (member, &crowd->members) {
                counts.connected += remote_is_connected((*member)->remote);
                counts.oldest_commit = MIN(counts.oldest_commit, (*member)->cursor.commit);
                counts.batches += (*member)->batches;
        }
        return counts;
}
