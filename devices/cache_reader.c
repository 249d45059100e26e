#include "devices/cache_reader.h"

#include <errno.h>

#define OPEN_PACKS_MAX 16
/* A read up to this size shows the latency, and a larger one the bandwidth. */
#define SMALL_READ_MAX (16 * KIB)

struct open_pack {
        struct pack_name name;
        struct pack *pack;
};

struct cache_reader {
        struct cache_reader_options options;
        struct worker *worker; /* started by the first read */
        size_t reads_under_way;
        usec_t busy_since; /* when the worker can have started on the oldest of them */

        struct open_pack open[OPEN_PACKS_MAX]; /* the worker's own; the last one used comes first */
};

struct read_job {
        struct job job;
        struct cache_reader *reader;
        struct chunk_read *read;
        struct chunk_id id;
        struct chunk_location location;
        bool refused, found_idle;
        int result;
        struct payload *data;
};

struct close_job {
        struct job job;
        struct cache_reader *reader;
};

struct cache_reader *cache_reader_new(const struct cache_reader_options *options) {
        struct cache_reader *reader = NEW(struct cache_reader);
        reader->options = *options;
        return reader;
}

static void close_packs(struct cache_reader *reader) {
        for (size_t i = 0; i < OPEN_PACKS_MAX; i++)
                pack_unref(TAKE(reader->open[i].pack));
}

void cache_reader_free(struct cache_reader *reader) {
        close_packs(reader);
        free(reader);
}

/* Leaves the pack in open[0]. */
static int use_pack(struct cache_reader *reader, struct pack_name name) {
        struct open_pack *open = reader->open;
        size_t i = 0;

        while (i < OPEN_PACKS_MAX - 1 && open[i].pack && pack_name_compare(open[i].name, name) != 0)
                i++;

        struct open_pack used = open[i];
        if (!used.pack || pack_name_compare(used.name, name) != 0) {
                int r = cache_packs_open(reader->options.packs, name, FILE_READ, &used.pack);
                if (r < 0)
                        return r;
                used.name = name;
                pack_unref(open[i].pack);
        }
        memmove(open + 1, open, i * sizeof(open[0]));
        open[0] = used;
        return 0;
}

static void run_read(struct job *job) {
        struct read_job *self = CONTAINER_OF(job, struct read_job, job);

        if (self->refused)
                return;
        self->result = use_pack(self->reader, self->location.pack);
        if (self->result >= 0)
                self->result =
                        pack_read_chunk(self->reader->open[0].pack, &self->id, &self->location.place, &self->data);
}

/* Only a read that found the worker idle has waited out the latency; behind others, it overlaps. */
static void add_sample(const struct read_job *self, usec_t elapsed) {
        struct estimator *estimator = self->reader->options.estimator;
        size_t size = payload_bytes(self->data).size;
        usec_t latency = self->found_idle ? estimator_predict(estimator, 0) : 0;

        if (size > SMALL_READ_MAX)
                estimator_add_transfer(estimator, size, elapsed - MIN(latency, elapsed / 2));
        else if (self->found_idle)
                estimator_add_latency(estimator, elapsed);
}

static void finish_read(struct job *job) {
        CLEANUP(free) struct read_job *self = CONTAINER_OF(job, struct read_job, job);
        CLEANUP(payload_unref) struct payload *data = self->data;
        struct cache_reader *reader = self->reader;
        usec_t now = loop_now(reader->options.loop);
        int r = self->result;

        if (r >= 0)
                add_sample(self, now - reader->busy_since);
        reader->busy_since = now;
        reader->reads_under_way--;

        if (!self->refused && pack_error_is_loss(r)) {
                reader->options.lost(reader->options.context, &self->id, &self->location);
                r = r == -ENOENT ? -ENOENT : -EUCLEAN;
        }
        if (r >= 0 && payload_bytes(data).size != self->read->size)
                r = -EUCLEAN;
        self->read->done(self->read, r, r < 0 ? NULL : data);
}

static void submit_read(struct cache_reader *reader, struct read_job job) {
        struct read_job *self = memory_duplicate(&job, sizeof(job));

        self->job = (struct job){ .run = run_read, .done = finish_read };
        self->reader = reader;
        self->found_idle = reader->reads_under_way++ == 0;
        if (!reader->worker)
                reader->worker = worker_new(reader->options.loop, "cache reader");
        if (self->found_idle)
                reader->busy_since = loop_now(reader->options.loop);
        worker_submit(reader->worker, &self->job);
}

void cache_reader_read(struct cache_reader *reader, struct chunk_read *read, const struct chunk_location *location) {
        submit_read(reader, (struct read_job){ .read = read, .id = read->id, .location = *location });
}

void cache_reader_refuse(struct cache_reader *reader, struct chunk_read *read, int error) {
        submit_read(reader, (struct read_job){ .read = read, .refused = true, .result = error });
}

static void run_close(struct job *job) {
        close_packs(CONTAINER_OF(job, struct close_job, job)->reader);
}

static void finish_close(struct job *job) {
        free(CONTAINER_OF(job, struct close_job, job));
}

void cache_reader_close_packs(struct cache_reader *reader) {
        if (!reader->worker) {
                close_packs(reader);
                return;
        }

        struct close_job *self = NEW(struct close_job);
        *self = (struct close_job){ { .run = run_close, .done = finish_close }, reader };
        worker_submit(reader->worker, &self->job);
}

void cache_reader_drain(struct cache_reader *reader) {
        worker_free(reader->worker);
        reader->worker = NULL;
}
