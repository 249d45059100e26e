#include "devices/cache_reader.h"

#include <bsd/sys/queue.h>
#include <errno.h>

#define OPEN_PACKS_MAX 16
/* For a read that another device could serve, and for one that none could: a disk may have to spin up. */
#define PATIENCE (2 * SECOND)
#define PATIENCE_AS_LAST_RESORT (15 * SECOND)
/* A medium stays open this long after a read. It cannot be ejected meanwhile. */
#define LINGER (50 * MILLISECOND)
#define REST_AFTER_FAULT (2 * SECOND)
/* A demand waits behind all that the worker has been given, so that is kept to what it does in this time. */
#define BACKLOG_TIME (10 * MILLISECOND)
#define BACKLOG_MIN 2
#define BACKLOG_MAX 256

struct open_pack {
        struct pack_name name;
        struct pack *pack;
};

struct read_job {
        struct job job;
        struct cache_reader *reader;
        struct chunk_read *read; /* NULL once it is ended, which may be before the job is */
        usec_t deadline;
        atomic_bool unwanted;
        TAILQ_ENTRY(read_job) link;

        struct chunk_id id;
        struct chunk_location location;
        int result;
        bool medium_failed;
        struct payload *data;
};

TAILQ_HEAD(read_jobs, read_job);

struct refused_read {
        struct chunk_read *read;
        int error;
};

struct cache_reader {
        struct cache_reader_options options;
        struct worker *worker; /* started by the first read */
        bool abandoned;
        struct read_jobs jobs;    /* that the worker has been given */
        struct read_jobs guesses; /* that wait for room among those */
        size_t job_count;
        usec_t usual_job_time;
        usec_t busy_since; /* when the worker can have started on the oldest of them */
        usec_t lively_at;  /* when it last did one briskly; reads that wait behind such are not late */
        struct timer deadline;

        ARRAY(struct refused_read) refusals;
        struct timer refusal;

        int error;
        usec_t resting_until;
        bool may_be_open;
        unsigned closings; /* under way */
        struct timer linger;

        /* The worker's own. The last pack used comes first. */
        struct cache_files files;
        struct open_pack open[OPEN_PACKS_MAX];
};

struct close_job {
        struct job job;
        struct cache_reader *reader;
};

static bool is_on_medium(const struct cache_reader *reader) {
        return reader->options.place->media;
}

static void close_packs(struct cache_reader *reader) {
        for (size_t i = 0; i < OPEN_PACKS_MAX; i++)
                pack_unref(TAKE(reader->open[i].pack));
        cache_files_close(&reader->files);
}

/* Leaves the pack in open[0]. */
static int use_pack(struct cache_reader *reader, struct pack_name name) {
        struct open_pack *open = reader->open;
        size_t i = 0;

        while (i < OPEN_PACKS_MAX - 1 && open[i].pack && pack_name_compare(open[i].name, name) != 0)
                i++;

        struct open_pack used = open[i];
        if (!used.pack || pack_name_compare(used.name, name) != 0) {
                int r = cache_packs_open(&reader->files.packs, name, FILE_READ, &used.pack);
                if (r < 0)
                        return r;
                used.name = name;
                pack_unref(open[i].pack);
        }
        memmove(open + 1, open, i * sizeof(open[0]));
        open[0] = used;
        return 0;
}

static int read_from_place(struct read_job *self) {
        struct cache_reader *reader = self->reader;

        int r = cache_place_open(reader->options.place, &reader->files);
        self->medium_failed = r < 0;
        if (r >= 0)
                r = use_pack(reader, self->location.pack);
        return r < 0 ? r : pack_read_chunk(reader->open[0].pack, &self->id, &self->location.place, &self->data);
}

static void run_read(struct job *job) {
        struct read_job *self = CONTAINER_OF(job, struct read_job, job);

        self->result = self->unwanted ? -ECANCELED : read_from_place(self);
        if (self->result >= 0 || self->unwanted || self->medium_failed || !is_on_medium(self->reader))
                return;

        /* A medium that has been pulled gives errors or zeros. The chunk is at fault only if the rest is sound. */
        close_packs(self->reader);
        self->result = read_from_place(self);
        self->medium_failed |= self->result < 0 && (self->result == -EIO || !pack_error_is_loss(self->result));
}

static void submit(struct cache_reader *reader, struct read_job *job) {
        if (TAILQ_EMPTY(&reader->jobs))
                reader->busy_since = loop_now(reader->options.loop);
        TAILQ_INSERT_TAIL(&reader->jobs, job, link);
        reader->job_count++;
        timer_stop(&reader->linger);
        reader->may_be_open = true;
        if (!reader->worker)
                reader->worker = worker_new(reader->options.loop, "cache reader");
        worker_submit(reader->worker, &job->job);
}

static void submit_guess(struct cache_reader *reader, struct read_job *job) {
        TAILQ_REMOVE(&reader->guesses, job, link);
        submit(reader, job);
}

static void submit_guesses(struct cache_reader *reader) {
        size_t limit = MIN(BACKLOG_MIN + BACKLOG_TIME / (reader->usual_job_time + 1), BACKLOG_MAX);

        while (reader->job_count < limit && !TAILQ_EMPTY(&reader->guesses))
                submit_guess(reader, TAILQ_FIRST(&reader->guesses));
}

void cache_reader_hurry(struct cache_reader *reader, const struct chunk_id *id) {
        struct read_job *job;

        TAILQ_FOREACH (job, &reader->guesses, link)
                if (chunk_id_equal(&job->id, id)) {
                        submit_guess(reader, job);
                        return;
                }
}

static void note_job_ended(struct read_job *self) {
        struct cache_reader *reader = self->reader;
        usec_t now = loop_now(reader->options.loop);

        if (self->result >= 0 && now - reader->busy_since < PATIENCE / 8)
                reader->lively_at = now;
        reader->usual_job_time = (7 * reader->usual_job_time + now - reader->busy_since) / 8;
        reader->busy_since = now;
        if (self->result != -ECANCELED)
                reader->error = self->medium_failed ? self->result : 0;
        if (self->medium_failed) {
                reader->resting_until = now + REST_AFTER_FAULT;
                reader->options.changed(reader->options.context, self->result);
        }

        TAILQ_REMOVE(&reader->jobs, self, link);
        reader->job_count--;
        submit_guesses(reader);
        if (TAILQ_EMPTY(&reader->jobs)) {
                timer_stop(&reader->deadline);
                if (is_on_medium(reader))
                        timer_start(&reader->linger, LINGER);
        }
}

static void finish_read(struct job *job) {
        CLEANUP(free) struct read_job *self = CONTAINER_OF(job, struct read_job, job);
        CLEANUP(payload_unref) struct payload *data = self->data;
        const struct cache_reader_options *options = &self->reader->options;
        struct chunk_read *read = self->read;
        int r = self->result;

        note_job_ended(self);
        if (!read)
                return;
        if (self->medium_failed) {
                r = -EIO;
        } else if (pack_error_is_loss(r)) {
                if (options->lost(options->context, read, &self->location))
                        return;
                r = r == -ENOENT ? -ENOENT : -EUCLEAN;
        }
        if (r >= 0 && payload_bytes(data).size != read->size)
                r = -EUCLEAN;
        read->done(read, r, r < 0 ? NULL : data);
}

static void on_refusal(void *context) {
        struct cache_reader *reader = context;

        /* A done may add another. */
        for (size_t i = 0; i < reader->refusals.count; i++) {
                struct refused_read refused = reader->refusals.items[i];
                refused.read->done(refused.read, refused.error, NULL);
        }
        reader->refusals.count = 0;
        timer_stop(&reader->refusal);
        reader->options.changed(reader->options.context, 0);
}

void cache_reader_refuse(struct cache_reader *reader, struct chunk_read *read, int error) {
        ARRAY_APPEND(&reader->refusals, (struct refused_read){ read, error });
        timer_start_within(&reader->refusal, 0);
}

/* False if it has time left. */
static bool give_up_on(struct cache_reader *reader, struct read_job *job, usec_t due, int error) {
        usec_t deadline = MAX(job->deadline, reader->lively_at + PATIENCE);

        if (deadline > due) {
                timer_start_within(&reader->deadline, deadline - due);
                return false;
        }
        job->unwanted = true;
        cache_reader_refuse(reader, TAKE(job->read), error);
        return true;
}

/* Of the reads that are due by then. */
static void give_up(struct cache_reader *reader, usec_t due, int error) {
        struct read_job *job, *next;

        TAILQ_FOREACH (job, &reader->jobs, link)
                if (job->read)
                        (void) give_up_on(reader, job, due, error);
        TAILQ_FOREACH_SAFE (job, &reader->guesses, link, next)
                if (give_up_on(reader, job, due, error)) {
                        TAILQ_REMOVE(&reader->guesses, job, link);
                        free(job);
                }
}

static void on_deadline(void *context) {
        struct cache_reader *reader = context;

        give_up(reader, loop_now(reader->options.loop), -ETIMEDOUT);
}

static usec_t time_on_oldest(const struct cache_reader *reader) {
        return TAILQ_EMPTY(&reader->jobs) ? 0 : loop_now(reader->options.loop) - reader->busy_since;
}

void cache_reader_read(struct cache_reader *reader, struct chunk_read *read, const struct chunk_location *location) {
        usec_t now = loop_now(reader->options.loop), patience = read->last_resort ? PATIENCE_AS_LAST_RESORT : PATIENCE;

        if (time_on_oldest(reader) >= patience || (!read->last_resort && now < reader->resting_until)) {
                cache_reader_refuse(reader, read, -ETIMEDOUT);
                return;
        }

        struct read_job *self = NEW(struct read_job);
        *self = (struct read_job){ { run_read, finish_read }, reader, read, now + patience, .id = read->id,
                                   .location = *location };
        timer_start_within(&reader->deadline, patience);
        if (!read->guess) {
                submit(reader, self);
                return;
        }
        TAILQ_INSERT_TAIL(&reader->guesses, self, link);
        submit_guesses(reader);
}

static void run_close(struct job *job) {
        close_packs(CONTAINER_OF(job, struct close_job, job)->reader);
}

static void finish_close(struct job *job) {
        CLEANUP(free) struct close_job *self = CONTAINER_OF(job, struct close_job, job);

        self->reader->closings--;
        self->reader->options.changed(self->reader->options.context, 0);
}

void cache_reader_close_packs(struct cache_reader *reader) {
        if (!reader->may_be_open || !reader->worker) {
                reader->options.changed(reader->options.context, 0);
                return;
        }

        struct close_job *self = NEW(struct close_job);
        *self = (struct close_job){ { .run = run_close, .done = finish_close }, reader };
        reader->may_be_open = false;
        reader->closings++;
        worker_submit(reader->worker, &self->job);
}

static void on_linger(void *context) {
        cache_reader_close_packs(context);
}

void cache_reader_cancel(struct cache_reader *reader) {
        give_up(reader, USEC_NEVER, -ECANCELED);
        cache_reader_close_packs(reader);
}

bool cache_reader_is_usable(const struct cache_reader *reader) {
        return time_on_oldest(reader) < PATIENCE_AS_LAST_RESORT;
}

bool cache_reader_is_idle(const struct cache_reader *reader) {
        return TAILQ_EMPTY(&reader->jobs) && reader->refusals.count == 0 && reader->closings == 0 &&
               !(reader->may_be_open && is_on_medium(reader));
}

bool cache_reader_hangs(const struct cache_reader *reader) {
        return time_on_oldest(reader) >= PATIENCE;
}

void cache_reader_note_recovery(struct cache_reader *reader) {
        reader->error = 0;
}

int cache_reader_error(const struct cache_reader *reader) {
        return reader->error;
}

struct cache_reader *cache_reader_new(const struct cache_reader_options *options) {
        struct cache_reader *reader = NEW(struct cache_reader);

        reader->options = *options;
        reader->usual_job_time = BACKLOG_TIME;
        TAILQ_INIT(&reader->jobs);
        TAILQ_INIT(&reader->guesses);
        timer_init(&reader->deadline, options->loop, on_deadline, reader);
        timer_init(&reader->refusal, options->loop, on_refusal, reader);
        timer_init(&reader->linger, options->loop, on_linger, reader);
        return reader;
}

bool cache_reader_stop(struct cache_reader *reader, usec_t patience) {
        reader->abandoned |= !worker_free_within(reader->worker, patience);
        reader->worker = NULL;
        give_up(reader, USEC_NEVER, -ECANCELED);
        on_refusal(reader);
        timer_stop(&reader->deadline);
        timer_stop(&reader->linger);
        return !reader->abandoned;
}

void cache_reader_free(struct cache_reader *reader) {
        close_packs(reader);
        free(reader->refusals.items);
        free(reader);
}
