#include "experiments/figures.h"

static void describe(const char *name, const struct trace *trace, size_t operations) {
        CLEANUP(free) bool *read = memory_zeroed(trace->files.count, sizeof(*read));
        struct trial trial = { "traces", .subject = name };
        double updates = 0, files = 0, bytes = 0, duration = 0;

        for (size_t i = 0; i < operations; i++) {
                const struct operation *operation = &trace->operations.items[i];

                duration += (double) operation->pause;
                updates += operation->kind == OPERATION_WRITE || operation->kind == OPERATION_DELETE;
                if (operation->kind == OPERATION_READ && !read[operation->file]) {
                        read[operation->file] = true;
                        files++;
                        bytes += (double) trace->files.items[operation->file].size;
                }
        }
        trial_report(&trial, "operations", (double) operations);
        trial_report(&trial, "hours", duration / (60 * MINUTE));
        trial_report(&trial, "updates", updates / (double) operations);
        trial_report(&trial, "files", files);
        trial_report(&trial, "mebibytes", bytes / MIB);
}

void figure_traces(uint64_t seed) {
        const struct trace_shape *shape;

        for (size_t i = 0; (shape = trace_shape_at(i)); i++) {
                SCOPED(trace_release) struct trace trace = trace_generate(shape, seed);

                describe(shape->name, &trace, trace.operations.count);
                if (shape->opening > 0)
                        describe("opening", &trace, OPENING_OPERATIONS);
        }
}
