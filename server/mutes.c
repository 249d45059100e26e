#include "server/mutes.h"

/* Each round goes at least one level down a new tree. Ids mostly rise with depth, and then one round does it all. */
#define ROUNDS_MAX 8

/* The ids from first to last. Runs never overlap. */
struct mute {
        uint64_t first, last;
        bool whole; /* else only their entries */
        RB_ENTRY(mute) link;
};

/* Runs that overlap are equal. */
static int mute_compare(const struct mute *a, const struct mute *b) {
        return (a->first > b->last) - (a->last < b->first);
}

RB_GENERATE_INTERNAL(mute_tree, mute, link, mute_compare, __attribute__((unused)) static)

static struct mute *find_any(struct mutes *mutes, uint64_t first, uint64_t last) {
        struct mute wanted = { first, last };

        return RB_FIND(mute_tree, &mutes->runs, &wanted);
}

static struct mute *find(struct mutes *mutes, struct object_id object) {
        return find_any(mutes, object.value, object.value);
}

static void drop(struct mutes *mutes, struct mute *mute) {
        RB_REMOVE(mute_tree, &mutes->runs, mute);
        mutes->count--;
        free(mute);
}

void mutes_clear(struct mutes *mutes) {
        while (!mutes_are_empty(mutes))
                drop(mutes, RB_ROOT(&mutes->runs));
}

bool mutes_are_empty(const struct mutes *mutes) {
        return RB_EMPTY(&mutes->runs);
}

size_t mutes_size(const struct mutes *mutes) {
        return mutes->count * sizeof(struct mute);
}

/* It overlaps none. */
static void insert(struct mutes *mutes, struct mute run) {
        struct mute *mute = NEW(struct mute);

        if (mutes->count >= MUTES_MAX)
                mutes_clear(mutes);
        *mute = (struct mute){ run.first, run.last, run.whole };
        RB_INSERT(mute_tree, &mutes->runs, mute);
        mutes->count++;
}

static void cut_out(struct mutes *mutes, uint64_t first, uint64_t last) {
        for (struct mute *mute; (mute = find_any(mutes, first, last));) {
                struct mute was = *mute;

                if (was.first < first)
                        mute->last = first - 1;
                else
                        drop(mutes, mute);
                if (was.last > last)
                        insert(mutes, (struct mute){ last + 1, was.last, was.whole });
        }
}

static void join(struct mutes *mutes, struct mute *run, struct mute *neighbour) {
        if (!neighbour || neighbour->whole != run->whole)
                return;
        run->first = MIN(run->first, neighbour->first);
        run->last = MAX(run->last, neighbour->last);
        drop(mutes, neighbour);
}

static void add_run(struct mutes *mutes, struct mute run) {
        cut_out(mutes, run.first, run.last);
        if (run.first > 0)
                join(mutes, &run, find(mutes, (struct object_id){ run.first - 1 }));
        if (run.last < UINT64_MAX)
                join(mutes, &run, find(mutes, (struct object_id){ run.last + 1 }));
        insert(mutes, run);
}

static void add(struct mutes *mutes, struct object_id object, bool whole) {
        add_run(mutes, (struct mute){ object.value, object.value, whole });
}

void mutes_add(struct mutes *mutes, const struct mute_lists *lists) {
        for (struct reader ids = reader_of(lists->gaps); reader_more(&ids);) {
                struct object_id first = read_object_id(&ids), last = read_object_id(&ids);

                add_run(mutes, (struct mute){ first.value, last.value, true });
        }
        for (struct reader ids = reader_of(lists->objects); reader_more(&ids);)
                add(mutes, read_object_id(&ids), true);
        for (struct reader ids = reader_of(lists->listings); reader_more(&ids);)
                add(mutes, read_object_id(&ids), false);
}

static void lift(struct mutes *mutes, const struct batch_item *item) {
        struct object_id object = item->key.object;

        if (item->action == BATCH_COVER_OBJECT || (item->action == BATCH_COVER && item->key.kind == RECORD_ENTRY))
                cut_out(mutes, object.value, object.value);
        else if (item->action == BATCH_COVER && find(mutes, object))
                add(mutes, object, false);
}

void mutes_lift(struct mutes *mutes, struct bytes items) {
        for (struct reader rest = reader_of(items); !mutes_are_empty(mutes) && reader_more(&rest);) {
                struct batch_item item = read_batch_item(&rest);

                lift(mutes, &item);
        }
}

/* rest holds the items after the object's announcement. */
static bool is_out_of_sight(struct mutes *mutes, struct object_id object, struct reader rest) {
        while (reader_more(&rest)) {
                struct batch_item item = read_batch_item(&rest);

                if (!object_equal(item.key.object, object) || item.key.kind > RECORD_LINK)
                        break;
                if (item.action == BATCH_PUT && item.key.kind == RECORD_LINK &&
                    !find(mutes, read_link(&(struct reader){ .rest = item.value }).folder))
                        return false;
        }
        return true;
}

/* Gives whether another round may mute more. */
static bool mute_newcomers(struct mutes *mutes, struct bytes items) {
        bool muted = false, passed = false;

        for (struct reader rest = reader_of(items); reader_more(&rest);) {
                struct batch_item item = read_batch_item(&rest);

                if (item.action != BATCH_COVER_OBJECT || find(mutes, item.key.object))
                        continue;
                if (is_out_of_sight(mutes, item.key.object, rest)) {
                        add(mutes, item.key.object, true);
                        muted = true;
                } else {
                        passed = true;
                }
        }
        return muted && passed;
}

/* Of any other object that is announced the client may hold something, if only that it does not exist. */
bool mutes_may_hide(const char *client, const struct commit_header *header) {
        return header->novel && strcmp(header->client, client) != 0;
}

static bool are_muted(struct mutes *mutes, const id_runs *runs, bool whole) {
        ARRAY_FOREACH (run, runs)
                for (uint64_t id = run->first;;) {
                        const struct mute *mute = find(mutes, (struct object_id){ id });

                        if (!mute || (whole && !mute->whole))
                                return false;
                        if (mute->last >= run->last)
                                break;
                        id = mute->last + 1;
                }
        return true;
}

static bool is_any_muted(struct mutes *mutes, const id_runs *runs) {
        ARRAY_FOREACH (run, runs)
                if (find_any(mutes, run->first, run->last))
                        return true;
        return false;
}

bool mutes_touch(struct mutes *mutes, const struct commit_outline *outline) {
        return is_any_muted(mutes, &outline->folders) || is_any_muted(mutes, &outline->changed) ||
               is_any_muted(mutes, &outline->announced);
}

bool mutes_hide(struct mutes *mutes, const struct commit_outline *outline) {
        if (!are_muted(mutes, &outline->folders, false) || !are_muted(mutes, &outline->changed, true))
                return false;
        ARRAY_FOREACH (run, &outline->announced)
                add_run(mutes, (struct mute){ run->first, run->last, true });
        return true;
}

void mutes_sift(struct mutes *mutes, const char *client, const struct commit_header *header, struct writer *items) {
        SCOPED(writer_release) struct writer kept = { 0 };
        struct reader rest = reader_of(writer_bytes(items));

        /* A new object's id may lie in a muted gap. */
        mutes_lift(mutes, rest.rest);
        if (mutes_may_hide(client, header))
                for (unsigned round = 0; round < ROUNDS_MAX && mute_newcomers(mutes, rest.rest);)
                        round++;

        while (reader_more(&rest)) {
                struct bytes start = rest.rest;
                struct batch_item item = read_batch_item(&rest);
                const struct mute *mute = find(mutes, item.key.object);

                if (rest.failed)
                        return;
                if (!mute || (!mute->whole && item.key.kind != RECORD_ENTRY))
                        write_raw(&kept, start.data, start.size - rest.rest.size);
        }
        items->size = 0;
        write_raw(items, kept.data, kept.size);
}
