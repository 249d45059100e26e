#include "server/mutes.h"

#include <uthash.h>

/* Each round goes at least one level down a new tree. Ids mostly rise with depth, and then one round does it all. */
#define ROUNDS_MAX 8

struct mute {
        struct object_id object;
        bool whole; /* else only its entries */
        UT_hash_handle hh;
};

static struct mute *find(const struct mutes *mutes, struct object_id object) {
        struct mute *mute;

        HASH_FIND(hh, mutes->by_object, &object, sizeof(object), mute);
        return mute;
}

void mutes_clear(struct mutes *mutes) {
        struct mute *mute = mutes->by_object;

        HASH_CLEAR(hh, mutes->by_object);
        while (mute) {
                struct mute *next = mute->hh.next;

                free(mute);
                mute = next;
        }
}

bool mutes_are_empty(const struct mutes *mutes) {
        return !mutes->by_object;
}

static void add(struct mutes *mutes, struct object_id object, bool whole) {
        struct mute *mute = find(mutes, object);

        if (!mute) {
                if (HASH_COUNT(mutes->by_object) >= MUTES_MAX)
                        mutes_clear(mutes);
                mute = NEW(struct mute);
                mute->object = object;
                HASH_ADD(hh, mutes->by_object, object, sizeof(object), mute);
        }
        mute->whole = whole;
}

void mutes_add(struct mutes *mutes, const struct mute_lists *lists) {
        for (struct reader ids = reader_of(lists->objects); reader_more(&ids);)
                add(mutes, read_object_id(&ids), true);
        for (struct reader ids = reader_of(lists->listings); reader_more(&ids);)
                add(mutes, read_object_id(&ids), false);
}

static void lift(struct mutes *mutes, const struct batch_item *item) {
        bool covers = item->action == BATCH_COVER || item->action == BATCH_COVER_OBJECT;
        struct mute *mute = covers ? find(mutes, item->key.object) : NULL;

        if (!mute)
                return;
        mute->whole = false;
        if (item->action == BATCH_COVER_OBJECT || item->key.kind == RECORD_ENTRY) {
                HASH_DEL(mutes->by_object, mute);
                free(mute);
        }
}

void mutes_lift(struct mutes *mutes, struct bytes items) {
        for (struct reader rest = reader_of(items); !mutes_are_empty(mutes) && reader_more(&rest);) {
                struct batch_item item = read_batch_item(&rest);

                lift(mutes, &item);
        }
}

/* rest holds the items after the object's announcement. */
static bool is_out_of_sight(const struct mutes *mutes, struct object_id object, struct reader rest) {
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

void mutes_sift(struct mutes *mutes, const char *client, const struct commit_header *header, struct writer *items) {
        SCOPED(writer_release) struct writer kept = { 0 };
        struct reader rest = reader_of(writer_bytes(items));

        /* Of any other object that is announced the client may hold something, if only that it does not exist. */
        if (header->novel && strcmp(header->client, client) != 0) {
                for (unsigned round = 0; round < ROUNDS_MAX && mute_newcomers(mutes, rest.rest);)
                        round++;
        } else {
                mutes_lift(mutes, rest.rest);
        }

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
