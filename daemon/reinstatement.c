#include "daemon/reinstatement.h"

#include <inttypes.h>

#include "common/inquiry.h"
#include "common/log.h"
#include "daemon/held_tree.h"
#include "daemon/relic_writer.h"
#include "devices/remote.h"

/* Of the walk, for each question to the server. */
#define STEPS_PER_ROUND 2048
#define RETRY_DELAY (10 * SECOND)
#define FILES_REPORTED_MAX 256

#define STATUS "the server was restored to an earlier state"
#define DAMAGE_CAUSE                                                                                                   \
        "was lost when the server was restored, and this machine holds only a part of it; unless another machine "     \
        "holds the rest, that gives an I/O error"

struct reinstatement {
        struct reinstatement_options options;
        struct courier *courier;
        struct remote_inquiry inquiry;
        struct timer timer;
        struct writer buffer; /* the question, then the relics */

        enum { IDLE, WALKING, AWAITING_STREAM } state;
        const char *status;
        struct cursor lost, stream;
        uint64_t last_commit; /* that shows what was sent */
        uint64_t sent, reported;
        struct object_id last_reported;

        struct held_tree tree;
        ARRAY(struct held_object) round;
        ARRAY(struct version) unapplied; /* of the round's, in order */
        size_t next;                     /* in the round */
        bool in_parts;                   /* some of that one has been sent */
        struct relic_writer relic;
};

static struct device *server_of(const struct reinstatement *reinstatement) {
        return device_set_server(reinstatement->options.view->devices);
}

static int compare_versions(const void *a, const void *b) {
        return memcmp(a, b, sizeof(struct version));
}

static bool is_unapplied(const struct reinstatement *reinstatement, struct version version) {
        return reinstatement->unapplied.count > 0 && !version_equal(version, VERSION_NONE) &&
               bsearch(&version, reinstatement->unapplied.items, reinstatement->unapplied.count, sizeof(version),
                       compare_versions);
}

/* Beyond a limit, one note with no file stands for the rest. */
static void on_lost(void *context, struct object_id file) {
        struct reinstatement *reinstatement = context;

        if (object_equal(file, reinstatement->last_reported))
                return;
        reinstatement->last_reported = file;
        if (reinstatement->reported++ >= FILES_REPORTED_MAX)
                file = OBJECT_NONE;
        damage_report_add(reinstatement->options.damage, &(struct damage){ file, .cause = DAMAGE_CAUSE });
}

static void rewind_walk(struct reinstatement *reinstatement) {
        held_tree_release(&reinstatement->tree);
        reinstatement->round.count = reinstatement->next = 0;
        reinstatement->in_parts = false;
}

/* What the server has taken already it will recognise. */
static void retry_later(struct reinstatement *reinstatement, enum verdict verdict) {
        reinstatement->status = verdict == VERDICT_NO_SPACE
                                        ? STATUS ", and has no room for the changes that it lost; free some space on it"
                                        : STATUS ", and fails to take the changes that it lost; check its log";
        rewind_walk(reinstatement);
        timer_start(&reinstatement->timer, RETRY_DELAY);
}

/* False if there is more of it to write. */
static bool write_object(struct reinstatement *reinstatement, const struct held_object *object) {
        const struct inode *inode = &object->view.state.inode;
        struct relic_writer *relic = &reinstatement->relic;

        if (!is_unapplied(reinstatement, inode->meta_version))
                return true;
        if (!reinstatement->in_parts) {
                *relic = (struct relic_writer){ object->view.id,
                                                *inode,
                                                object->view,
                                                { object->folder, bytes_of(object->name, object->name_size) },
                                                is_unapplied(reinstatement, inode->data_version) };
                reinstatement->sent++;
        }

        reinstatement->in_parts = !relic_write(reinstatement->options.view, relic, &reinstatement->buffer);
        if (relic->has_gaps && relic->with_content)
                on_lost(reinstatement, relic->id);
        return !reinstatement->in_parts;
}

static void send_relics(struct reinstatement *reinstatement) {
        struct writer *buffer = &reinstatement->buffer;
        struct transaction transaction = { .time = loop_wall_time(reinstatement->options.loop),
                                           .purpose = TRANSACTION_REINSTATES,
                                           .seen = reinstatement->lost.commit };

        buffer->size = 0;
        write_cursor(buffer, reinstatement->lost);
        transaction.id = version_after(VERSION_NONE, writer_bytes(buffer));

        buffer->size = 0;
        while (reinstatement->next < reinstatement->round.count &&
               write_object(reinstatement, &reinstatement->round.items[reinstatement->next]))
                reinstatement->next++;

        transaction.changes = writer_bytes(buffer);
        if (buffer->size > 0)
                courier_send(reinstatement->courier, &transaction);
        else
                timer_start(&reinstatement->timer, 0);
}

static void on_sent(void *context, int result, const struct outcome *outcome) {
        struct reinstatement *reinstatement = context;

        if (result < 0)
                return;
        if (outcome->verdict != VERDICT_OK) {
                retry_later(reinstatement, outcome->verdict);
                return;
        }
        reinstatement->last_commit = MAX(reinstatement->last_commit, outcome->commit);
        send_relics(reinstatement);
}

static void on_answered(struct remote_inquiry *inquiry, int result, enum verdict verdict, struct bytes body) {
        struct reinstatement *reinstatement = CONTAINER_OF(inquiry, struct reinstatement, inquiry);
        struct answer answer;

        if (result < 0 || reinstatement->state != WALKING)
                return;
        if (verdict != VERDICT_OK || answer_decode(INQUIRY_UNAPPLIED, body, &answer) < 0) {
                retry_later(reinstatement, verdict);
                return;
        }

        reinstatement->unapplied.count = 0;
        for (struct reader rest = reader_of(answer.items); reader_more(&rest);)
                ARRAY_APPEND(&reinstatement->unapplied, read_version(&rest));
        if (reinstatement->unapplied.count > 0)
                qsort(reinstatement->unapplied.items, reinstatement->unapplied.count, sizeof(struct version),
                      compare_versions);
        send_relics(reinstatement);
}

static void ask_about_round(struct reinstatement *reinstatement) {
        SCOPED(writer_release) struct writer versions = { 0 };
        struct held_object object;

        reinstatement->round.count = reinstatement->next = 0;
        for (unsigned step = 0; step < STEPS_PER_ROUND; step++)
                if (held_tree_step(&reinstatement->tree, reinstatement->options.view, &object)) {
                        ARRAY_APPEND(&reinstatement->round, object);
                        write_version(&versions, object.view.state.inode.meta_version);
                        write_version(&versions, object.view.state.inode.data_version);
                }

        reinstatement->buffer.size = 0;
        write_inquiry(&reinstatement->buffer,
                      &(struct inquiry){ INQUIRY_UNAPPLIED, .versions = writer_bytes(&versions) });
        reinstatement->inquiry = (struct remote_inquiry){ writer_bytes(&reinstatement->buffer), on_answered };
        remote_ask(server_of(reinstatement), &reinstatement->inquiry);
}

static void finish_if_shown(struct reinstatement *reinstatement) {
        if (reinstatement->state != AWAITING_STREAM || reinstatement->stream.commit < reinstatement->last_commit)
                return;

        log_warning(STATUS "; it has been sent the %" PRIu64 " changed files and folders that this machine holds",
                    reinstatement->sent);
        reinstatement_abandon(reinstatement);
        reinstatement->options.finished(reinstatement->options.context, reinstatement->stream);
}

static void on_timer(void *context) {
        struct reinstatement *reinstatement = context;

        if (!held_tree_has_ended(&reinstatement->tree)) {
                ask_about_round(reinstatement);
                return;
        }
        reinstatement->state = AWAITING_STREAM;
        finish_if_shown(reinstatement);
}

void reinstatement_begin(struct reinstatement *reinstatement, struct cursor lost, struct cursor stream) {
        reinstatement->state = WALKING;
        reinstatement->status = STATUS "; this machine works offline until it has sent back what the server lost";
        reinstatement->lost = lost;
        reinstatement->stream = stream;
        reinstatement->last_commit = reinstatement->sent = reinstatement->reported = 0;
        remote_set_distant(server_of(reinstatement), true);
        timer_start(&reinstatement->timer, 0);
}

void reinstatement_abandon(struct reinstatement *reinstatement) {
        if (reinstatement->state == IDLE)
                return;

        reinstatement->state = IDLE;
        reinstatement->status = NULL;
        timer_stop(&reinstatement->timer);
        courier_cancel(reinstatement->courier);
        rewind_walk(reinstatement);
        remote_set_distant(server_of(reinstatement), false);
}

bool reinstatement_intercept(struct reinstatement *reinstatement, const struct batch *batch) {
        if (reinstatement->state == IDLE)
                return false;

        reinstatement->stream = batch->to;
        finish_if_shown(reinstatement);
        return true;
}

const char *reinstatement_status(const struct reinstatement *reinstatement) {
        return reinstatement->status;
}

struct reinstatement *reinstatement_new(const struct reinstatement_options *options) {
        static const struct courier_handler handler = { on_lost, on_sent };
        struct reinstatement *reinstatement = NEW(struct reinstatement);

        reinstatement->options = *options;
        reinstatement->courier = courier_new(options->view->devices, options->fragments, &handler, reinstatement);
        timer_init(&reinstatement->timer, options->loop, on_timer, reinstatement);
        return reinstatement;
}

void reinstatement_free(struct reinstatement *reinstatement) {
        courier_free(reinstatement->courier);
        writer_release(&reinstatement->buffer);
        free(reinstatement->round.items);
        free(reinstatement->unapplied.items);
        free(reinstatement);
}
