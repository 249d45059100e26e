#include "server/live_chunks.h"

#include "server/commit_log.h"
#include "server/history.h"
#include "server/records.h"
#include "server/volumes.h"

/* The first eight bytes of ids, sorted before they are searched. */
typedef ARRAY(uint64_t) prefix_array;

struct live_chunks {
        struct row_scan maps, images;
        bool maps_done;
        uint64_t commit; /* up to which the log has been read */
        prefix_array walked, logged;
};

static uint64_t prefix_of(const struct chunk_id *id) {
        return row_key_number(id->bytes);
}

static int compare_prefixes(const void *left, const void *right) {
        uint64_t a = *(const uint64_t *) left, b = *(const uint64_t *) right;
        return (a > b) - (a < b);
}

static void sort_prefixes(prefix_array *prefixes) {
        size_t count = 0;

        if (prefixes->count > 0)
                qsort(prefixes->items, prefixes->count, sizeof(uint64_t), compare_prefixes);
        for (size_t i = 0; i < prefixes->count; i++)
                if (count == 0 || prefixes->items[count - 1] != prefixes->items[i])
                        prefixes->items[count++] = prefixes->items[i];
        prefixes->count = count;
}

static void add_extent(void *context, struct object_id file, const struct extent *extent) {
        (void) file;
        if (extent->source == EXTENT_CHUNK)
                ARRAY_APPEND((prefix_array *) context, prefix_of(&extent->chunk));
}

static void add_record(prefix_array *prefixes, const struct record *record) {
        if (record->key.kind != RECORD_EXTENT)
                return;
        struct extent extent = record_extent(record->value);
        add_extent(prefixes, record->key.object, &extent);
}

struct live_chunks *live_chunks_new(struct rows *rows) {
        struct live_chunks *live = NEW(struct live_chunks);

        live->maps = records_of_volume(rows);
        live->images = history_of_volume(rows);
        live->commit = volume_get_state(rows).head.commit;
        return live;
}

void live_chunks_free(struct live_chunks *live) {
        if (!live)
                return;
        free(live->walked.items);
        free(live->logged.items);
        free(live);
}

bool live_chunks_walk(struct live_chunks *live, struct rows *rows, size_t work) {
        struct record record;

        for (; work > 0; work--) {
                live->maps_done = live->maps_done || !records_next(rows, &live->maps, &record);
                if (!live->maps_done) {
                        add_record(&live->walked, &record);
                } else if (!history_next_extents(rows, &live->images, add_extent, &live->walked)) {
                        sort_prefixes(&live->walked);
                        return true;
                }
        }
        return false;
}

/* For a change that was too large for the log to list. */
static void add_file(struct live_chunks *live, struct rows *rows, struct object_id file) {
        struct record record;

        for (struct row_scan scan = records_of_kind(rows, file, RECORD_EXTENT, 0); records_next(rows, &scan, &record);)
                add_record(&live->logged, &record);
        for (struct row_scan scan = history_of_file(rows, file);
             history_next_extents(rows, &scan, add_extent, &live->logged);)
                continue;
}

bool live_chunks_catch_up(struct live_chunks *live, struct rows *rows) {
        SCOPED(writer_release) struct writer items = { 0 };
        struct volume_state state = volume_get_state(rows);

        if (live->commit < state.horizon)
                return false;
        if (live->commit == state.head.commit)
                return true;

        /* One commit at a time: a page would leave out what a later commit has replaced. */
        for (; live->commit < state.head.commit && rows->error == 0; live->commit++) {
                items.size = 0;
                commit_log_read_page(rows, live->commit, live->commit + 1, &items);
                for (struct reader rest = reader_of(writer_bytes(&items)); reader_more(&rest);) {
                        struct batch_item item = read_batch_item(&rest);

                        if (item.action == BATCH_PUT)
                                add_record(&live->logged, &(struct record){ item.key, item.value });
                        else if (item.action == BATCH_FORGET)
                                add_file(live, rows, item.key.object);
                }
        }
        sort_prefixes(&live->logged);
        return rows->error == 0;
}

static bool has_prefix(const prefix_array *prefixes, uint64_t prefix) {
        return prefixes->count > 0 &&
               bsearch(&prefix, prefixes->items, prefixes->count, sizeof(prefix), compare_prefixes);
}

bool live_chunks_contains(const struct live_chunks *live, const struct chunk_id *id) {
        return has_prefix(&live->walked, prefix_of(id)) || has_prefix(&live->logged, prefix_of(id));
}
