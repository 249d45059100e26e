#include "experiments/replay.h"

#include <bsd/sys/queue.h>

#include "tests/sim/story.h"

#define READ_SIZE (128 * KIB)

struct file_state {
        bool cached, validated;
        TAILQ_ENTRY(file_state) link;
};

struct replay {
        struct sim *sim;
        const struct trace *trace;
        const struct replay_options *options;
        struct file_state *files;
        bool *validated_folders;
        TAILQ_HEAD(, file_state) page_cache; /* least recently used first */
        size_t cached_bytes;
};

static void write_file(struct sim *sim, enum machine client, const char *path, size_t size) {
        CLEANUP(payload_unref) struct payload *content = sim_noise(sim, size);

        sim_write_bytes(sim, client, path, payload_bytes(content));
}

void replay_write_snapshot(struct sim *sim, const struct trace *trace, const bool chosen[]) {
        for (size_t folder = 0; folder < trace->folders; folder++) {
                CLEANUP(free) char *path = trace_folder_path(folder);

                sim_make_folder(sim, DESKTOP, path);
        }
        for (size_t file = 0; file < trace->snapshot_files; file++) {
                CLEANUP(free) char *path = trace_file_path(trace, file);

                if (!chosen || chosen[file])
                        write_file(sim, DESKTOP, path, trace->files.items[file].size);
        }
        sim_sync(sim, DESKTOP);
}

usec_t replay_read(struct sim *sim, const char *path, size_t size) {
        usec_t start = sim_now(sim), first_bytes = 0;
        CLEANUP(handle_close) struct handle *file = sim_open(sim, SUBJECT, path);

        for (size_t offset = 0; offset < size; offset += READ_SIZE) {
                CLEANUP(payload_unref) struct payload *data = NULL;

                assert_ok(
                        handle_request(file, &(struct request){ REQUEST_READ, .range = { offset, READ_SIZE } }, &data));
                assert_int_equal(payload_bytes(data).size, MIN(size - offset, READ_SIZE));
                if (offset == 0)
                        first_bytes = sim_now(sim) - start;
        }
        return first_bytes;
}

void replay_warm(struct sim *sim, const struct trace *trace, const struct file_list *files) {
        ARRAY_FOREACH (file, files) {
                CLEANUP(free) char *path = trace_file_path(trace, *file);

                (void) replay_read(sim, path, trace->files.items[*file].size);
        }
        sim_sync(sim, SUBJECT);
}

static void uncache(struct replay *replay, struct file_state *file) {
        if (!file->cached)
                return;
        TAILQ_REMOVE(&replay->page_cache, file, link);
        replay->cached_bytes -= replay->trace->files.items[file - replay->files].size;
        file->cached = false;
}

static void cache(struct replay *replay, struct file_state *file) {
        uncache(replay, file);
        TAILQ_INSERT_TAIL(&replay->page_cache, file, link);
        replay->cached_bytes += replay->trace->files.items[file - replay->files].size;
        file->cached = true;
        while (replay->cached_bytes > replay->options->page_cache && !TAILQ_EMPTY(&replay->page_cache))
                uncache(replay, TAILQ_FIRST(&replay->page_cache));
}

static void validate(struct replay *replay, bool *validated) {
        if (!*validated && replay->options->validation_time > 0)
                sim_wait(replay->sim, replay->options->validation_time);
        *validated = true;
}

static void stat_file(struct sim *sim, const char *path) {
        CLEANUP(handle_close) struct handle *file = sim_open(sim, SUBJECT, path);
        struct stat attributes;

        assert_ok(handle_stat(file, &attributes));
}

static void list_folder(struct sim *sim, size_t number) {
        CLEANUP(free) char *path = trace_folder_path(number);
        CLEANUP(handle_close) struct handle *folder = sim_open(sim, SUBJECT, path);
        SCOPED(listing_release) struct listing listing = {};

        assert_ok(handle_list(folder, &listing));
}

static void perform(struct replay *replay, const struct operation *operation) {
        const struct trace_file *file = &replay->trace->files.items[operation->file];
        struct file_state *state = &replay->files[operation->file];
        CLEANUP(free) char *path = trace_file_path(replay->trace, operation->file);

        validate(replay, &replay->validated_folders[file->folder]);
        if (operation->kind != OPERATION_LIST && operation->file < replay->trace->snapshot_files)
                validate(replay, &state->validated);

        switch (operation->kind) {
        case OPERATION_STAT:
                stat_file(replay->sim, path);
                break;
        case OPERATION_LIST:
                list_folder(replay->sim, file->folder);
                break;
        case OPERATION_READ:
                if (!state->cached)
                        (void) replay_read(replay->sim, path, file->size);
                cache(replay, state);
                break;
        case OPERATION_WRITE:
                write_file(replay->sim, SUBJECT, path, file->size);
                cache(replay, state);
                break;
        case OPERATION_DELETE:
                sim_unlink(replay->sim, SUBJECT, path);
                uncache(replay, state);
                break;
        }
}

usec_t replay_run(struct sim *sim, const struct trace *trace, const struct replay_options *options) {
        CLEANUP(free) struct file_state *files = memory_zeroed(trace->files.count, sizeof(*files));
        CLEANUP(free) bool *folders = memory_zeroed(trace->folders, sizeof(*folders));
        struct replay replay = { sim, trace, options, files, folders };
        usec_t waited = 0;

        TAILQ_INIT(&replay.page_cache);
        for (size_t i = 0; i < options->operations; i++) {
                if (options->pauses)
                        sim_wait(sim, trace->operations.items[i].pause);

                usec_t start = sim_now(sim);
                perform(&replay, &trace->operations.items[i]);
                waited += sim_now(sim) - start;
        }
        return waited;
}
