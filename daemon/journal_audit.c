#include "daemon/journal_audit.h"

#include "daemon/transaction_builder.h"

#define REST_MIN MILLISECOND

struct journal_audit {
        struct loop *loop;
        struct view *view;
        struct damage_report *damage;
        struct timer rest;
        struct losses unreported;
        size_t reported;
        uint64_t sequence, last_sequence;

        struct worker *reader; /* exists only while there is something to read */
        struct job job;
        usec_t started;
        struct transaction_source source;
        struct losses found;
};

static void run_check(struct job *job) {
        struct journal_audit *audit = CONTAINER_OF(job, struct journal_audit, job);

        /* A disk that cannot be read now is met again by the upload. */
        (void) transaction_check(&audit->source, &audit->view->keys, &audit->found);
}

/* Resting as long as it has worked leaves half of the disk to others. */
static void finish_check(struct job *job) {
        struct journal_audit *audit = CONTAINER_OF(job, struct journal_audit, job);

        transaction_source_release(&audit->source);
        losses_move(&audit->found, &audit->unreported);
        timer_start(&audit->rest, MAX(loop_now(audit->loop) - audit->started, REST_MIN));
}

static bool report_next(struct journal_audit *audit) {
        if (audit->reported == audit->unreported.list.count)
                return false;

        struct loss *loss = &audit->unreported.list.items[audit->reported++];
        damage_report_add_loss(audit->damage, loss);
        loss_release(loss);
        return true;
}

static void on_rested(void *context) {
        struct journal_audit *audit = context;
        const struct journal_transaction *next = journal_oldest(audit->view->journal);

        if (report_next(audit)) {
                timer_start(&audit->rest, REST_MIN);
                return;
        }

        while (next && (next->sequence <= audit->sequence || next->commit != 0))
                next = TAILQ_NEXT(next, link);
        if (!next || next->sequence > audit->last_sequence ||
            transaction_source_open(audit->view->journal, next, &audit->source) < 0) {
                worker_free(TAKE(audit->reader));
                return;
        }

        if (!audit->reader)
                audit->reader = worker_new(audit->loop, "journal-audit");
        audit->sequence = next->sequence;
        audit->started = loop_now(audit->loop);
        worker_submit(audit->reader, &audit->job);
}

struct journal_audit *journal_audit_new(struct loop *loop, struct view *view, struct damage_report *damage) {
        struct journal_audit *audit = NEW(struct journal_audit);

        *audit = (struct journal_audit){ loop, view, damage, .last_sequence = journal_newest_sequence(view->journal),
                                         .job = { run_check, finish_check } };
        journal_take_losses(view->journal, &audit->unreported);
        timer_init(&audit->rest, loop, on_rested, audit);
        timer_start(&audit->rest, 0);
        return audit;
}

void journal_audit_free(struct journal_audit *audit) {
        worker_free(audit->reader);
        timer_stop(&audit->rest);
        while (report_next(audit))
                continue;
        losses_release(&audit->unreported);
        free(audit);
}
