#include "experiments/trace.h"

#include <math.h>

#include "common/bytes.h"
#include "common/crypto.h"
#include "tests/support/chance.h"

/* Sizes are log-normal, with a mean of about 20 KiB. */
#define SIZE_MEDIAN (4 * KIB)
#define SIZE_SIGMA 1.8
#define SIZE_LIMIT (4 * MIB)
#define FOLDER_FILES_MAX 40

/* Of the operations that change nothing; the rest are stats. */
#define READ_PERCENT 40
#define LIST_PERCENT 5
/* Of the updates; the rest rewrite a file. */
#define CREATE_PERCENT 15
#define DELETE_PERCENT 15

/* Programs work in bursts, and people pause between them. All three are log-uniform; the pauses are then scaled to the
 * trace's length. */
#define BURST_OPERATIONS_MAX 1000
#define GAP_MIN 100
#define GAP_MAX (20 * MILLISECOND)
#define PAUSE_MIN SECOND
#define PAUSE_MAX (5 * MINUTE)

/* Figure 5, and section 5.5. */
static const struct trace_shape shapes[] = {
        { "purcell", 87739, 27.66, 6, 252, 42 * MINUTE + 36 * SECOND },
        { "messiaen", 44027, 21.27, 2, 227 },
        { "robin", 37504, 15.46, 7, 85 },
        { "berlioz", 17917, 7.85, 8, 57 },
};

struct generator {
        struct trace trace;
        struct chance chance;
        size_t next_unread;
        size_t reads_left, updates_left;
        ARRAY(size_t) history, temporaries;
};

const struct trace_shape *trace_shape_at(size_t index) {
        return index < ELEMENTS(shapes) ? &shapes[index] : NULL;
}

const struct trace_shape *trace_shape_named(const char *name) {
        for (size_t i = 0; i < ELEMENTS(shapes); i++)
                if (strcmp(shapes[i].name, name) == 0)
                        return &shapes[i];
        return NULL;
}

/* Above 0 and below 1. */
static double uniform(struct chance *chance) {
        return ((double) chance_below(chance, UINT32_MAX) + 0.5) / UINT32_MAX;
}

static uint64_t log_uniform(struct chance *chance, uint64_t low, uint64_t high) {
        return (uint64_t) ((double) low * pow((double) (high + 1) / (double) low, uniform(chance)));
}

static size_t draw_size(struct chance *chance) {
        double radius = sqrt(-2 * log(uniform(chance)));
        double normal = radius * cos(2 * M_PI * uniform(chance));

        return (size_t) fmin(ceil(SIZE_MEDIAN * exp(SIZE_SIGMA * normal)), SIZE_LIMIT);
}

static void draw_snapshot(struct trace *trace, struct chance *chance, size_t bytes) {
        for (; bytes > 0; trace->folders++)
                for (size_t left = chance_between(chance, 1, FOLDER_FILES_MAX); left > 0 && bytes > 0; left--) {
                        size_t drawn = draw_size(chance), size = MIN(drawn, bytes);

                        ARRAY_APPEND(&trace->files, (struct trace_file){ trace->folders, size });
                        bytes -= size;
                }
        trace->snapshot_files = trace->files.count;
}

/* The more recently a file was read, the likelier it is. */
static size_t draw_familiar(struct generator *generator) {
        size_t count = generator->history.count;

        return count == 0 ? 0 : generator->history.items[count - log_uniform(&generator->chance, 1, count)];
}

/* New files are met folder by folder, at a rate that has all of them read by the end. */
static struct operation draw_read(struct generator *generator) {
        size_t unread = generator->trace.snapshot_files - generator->next_unread;
        size_t file = chance_below(&generator->chance, generator->reads_left--) < unread ? generator->next_unread++
                                                                                         : draw_familiar(generator);

        ARRAY_APPEND(&generator->history, file);
        return (struct operation){ OPERATION_READ, file };
}

static struct operation draw_update(struct generator *generator) {
        struct trace *trace = &generator->trace;
        uint64_t percent = chance_below(&generator->chance, 100);
        size_t file = draw_familiar(generator);

        generator->updates_left--;
        if (percent >= CREATE_PERCENT + DELETE_PERCENT)
                return (struct operation){ OPERATION_WRITE, file };
        if (percent < DELETE_PERCENT && generator->temporaries.count > 0)
                return (struct operation){ OPERATION_DELETE,
                                           generator->temporaries.items[--generator->temporaries.count] };

        struct trace_file temporary = { trace->files.items[file].folder, draw_size(&generator->chance) };
        ARRAY_APPEND(&generator->temporaries, trace->files.count);
        ARRAY_APPEND(&trace->files, temporary);
        return (struct operation){ OPERATION_WRITE, trace->files.count - 1 };
}

/* Half of them are at the file that is read next. */
static struct operation draw_look(struct generator *generator) {
        bool lists = chance_below(&generator->chance, 100 - READ_PERCENT) < LIST_PERCENT;
        bool ahead = chance_one_in(&generator->chance, 2) && generator->next_unread < generator->trace.snapshot_files;

        return (struct operation){ lists ? OPERATION_LIST : OPERATION_STAT,
                                   ahead ? generator->next_unread : draw_familiar(generator) };
}

/* So that count operations last for duration. */
static void draw_pauses(struct chance *chance, struct operation operations[], size_t count, usec_t duration) {
        usec_t gaps = 0, pauses = 0;

        for (size_t i = 0, burst_left = 0; i < count; i++, burst_left--) {
                if (burst_left > 0) {
                        gaps += operations[i].pause = log_uniform(chance, GAP_MIN, GAP_MAX);
                        continue;
                }
                pauses += operations[i].pause = log_uniform(chance, PAUSE_MIN, PAUSE_MAX);
                burst_left = log_uniform(chance, 1, BURST_OPERATIONS_MAX);
        }
        for (size_t i = 0; i < count; i++)
                if (operations[i].pause >= PAUSE_MIN)
                        operations[i].pause =
                                (usec_t) ((double) operations[i].pause * (double) (duration - gaps) / (double) pauses);
}

struct trace trace_generate(const struct trace_shape *shape, uint64_t seed) {
        size_t updates = shape->operations * shape->update_percent / 100;
        struct generator generator = { .chance = { checksum(seed, bytes_of_string(shape->name)) },
                                       .reads_left = (shape->operations - updates) * READ_PERCENT / 100,
                                       .updates_left = updates };
        struct trace *trace = &generator.trace;

        draw_snapshot(trace, &generator.chance, (size_t) shape->working_set_mib * MIB);
        trace->operations.items = memory_zeroed(shape->operations, sizeof(struct operation));
        trace->operations.count = trace->operations.capacity = shape->operations;
        for (size_t i = 0; i < shape->operations; i++) {
                size_t lot = chance_below(&generator.chance, shape->operations - i);

                if (lot < generator.reads_left)
                        trace->operations.items[i] = draw_read(&generator);
                else if (lot < generator.reads_left + generator.updates_left)
                        trace->operations.items[i] = draw_update(&generator);
                else
                        trace->operations.items[i] = draw_look(&generator);
        }

        size_t opening = shape->opening > 0 ? OPENING_OPERATIONS : 0;
        draw_pauses(&generator.chance, trace->operations.items, opening, shape->opening);
        draw_pauses(&generator.chance, trace->operations.items + opening, trace->operations.count - opening,
                    (usec_t) (shape->hours * 60 * MINUTE) - shape->opening);
        free(generator.history.items);
        free(generator.temporaries.items);
        return generator.trace;
}

void trace_release(struct trace *trace) {
        free(trace->files.items);
        free(trace->operations.items);
}

char *trace_folder_path(size_t folder) {
        return string_format("%zu", folder);
}

char *trace_file_path(const struct trace *trace, size_t file) {
        return string_format("%zu/%zu", trace->files.items[file].folder, file);
}
