#include "server/commit_outline.h"

/* id is no lower than any before it. */
static void runs_append(id_runs *runs, uint64_t id) {
        if (runs->count > 0 && id - runs->items[runs->count - 1].last <= 1)
                runs->items[runs->count - 1].last = id;
        else
                ARRAY_APPEND(runs, (struct id_run){ id, id });
}

/* Runs that overlap are equal. */
static int compare_runs(const void *left, const void *right) {
        const struct id_run *a = left, *b = right;

        return (a->first > b->last) - (a->last < b->first);
}

static bool runs_hold(const id_runs *runs, uint64_t id) {
        return runs->count > 0 &&
               bsearch(&(struct id_run){ id, id }, runs->items, runs->count, sizeof(*runs->items), compare_runs);
}

/* candidates holds single ids, in any order. */
static void settle_folders(struct commit_outline *outline, id_runs *candidates) {
        if (candidates->count > 0)
                qsort(candidates->items, candidates->count, sizeof(*candidates->items), compare_runs);
        ARRAY_FOREACH (folder, candidates)
                if (!runs_hold(&outline->announced, folder->first))
                        runs_append(&outline->folders, folder->first);
}

bool commit_outline_draw(struct commit_outline *outline, struct bytes items) {
        struct reader rest = reader_of(items);
        uint64_t previous = 0, announced = 0;
        id_runs folders = { 0 };

        while (reader_more(&rest)) {
                struct batch_item item = read_batch_item(&rest);
                uint64_t id = item.key.object.value;

                reader_require(&rest, id >= previous && item.action != BATCH_COVER);
                if (rest.failed)
                        break;
                previous = id;

                if (item.action == BATCH_COVER_OBJECT) {
                        announced = id;
                        runs_append(&outline->announced, id);
                } else if (id != announced && item.key.kind != RECORD_ENTRY) {
                        runs_append(&outline->changed, id);
                } else if (id != announced) {
                        ARRAY_APPEND(&folders, (struct id_run){ id, id });
                } else if (item.action == BATCH_PUT && item.key.kind == RECORD_LINK) {
                        uint64_t folder = read_link(&(struct reader){ .rest = item.value }).folder.value;

                        ARRAY_APPEND(&folders, (struct id_run){ folder, folder });
                }
        }
        settle_folders(outline, &folders);
        free(folders.items);
        return !rest.failed;
}

void commit_outline_release(struct commit_outline *outline) {
        free(outline->announced.items);
        free(outline->changed.items);
        free(outline->folders.items);
        *outline = (struct commit_outline){ 0 };
}
