#include "daemon/interest.h"

#include <errno.h>

#include "daemon/id_gaps.h"
#include "devices/cache.h"
#include "devices/remote.h"

/* The items of one object, which lie together in a pushed batch. */
struct subject {
        struct object_id id;
        struct bytes items;
        size_t announcement_size; /* of the BATCH_COVER_OBJECT that they start with, or 0 */
        struct inode inode;       /* zeros if they bring none */
        bool has_entries;
};

static struct subject read_subject(struct reader *rest) {
        struct subject subject = { .items = bytes_of(rest->rest.data, 0) };

        for (struct reader ahead = *rest; reader_more(&ahead); *rest = ahead) {
                struct batch_item item = read_batch_item(&ahead);
                size_t size = rest->rest.size - ahead.rest.size;

                if (subject.items.size == 0) {
                        subject.id = item.key.object;
                        subject.announcement_size = item.action == BATCH_COVER_OBJECT ? size : 0;
                } else if (!object_equal(item.key.object, subject.id)) {
                        break;
                }
                if (item.action == BATCH_PUT && item.key.kind == RECORD_INODE)
                        subject.inode = read_inode(&(struct reader){ .rest = item.value });
                subject.has_entries |= item.key.kind == RECORD_ENTRY;
                subject.items.size += size;
        }
        return subject;
}

/* Then the kernel or the overlay may hold anything of it. */
static bool is_in_use(const struct interest *interest, struct object_id id) {
        struct overlay_inode state;

        return nodes_count(interest->nodes, id) > 0 || overlay_get_inode(interest->view->overlay, id, &state) != 0 ||
               !object_is_none(orphans_resting_on(interest->orphans, id, OBJECT_NONE));
}

static bool is_cached(const struct interest *interest, struct object_id id, enum record_kind first,
                      enum record_kind last) {
        const struct device_set *set = interest->view->devices;

        for (size_t slot = SLOT_LOCAL; slot < set->count; slot++)
                if (set->slots[slot].device && cache_may_know(set->slots[slot].device, id, first, last))
                        return true;
        return false;
}

static bool is_held(const struct interest *interest, struct object_id id) {
        return is_in_use(interest, id) || is_cached(interest, id, RECORD_INODE, RECORD_KIND_LAST);
}

/* Also a conflict copy, which the overlay does not know. */
static bool is_own_work(const struct interest *interest, const struct inode *inode) {
        struct journal *journal = interest->view->journal;

        return journal_sequence_of(journal, inode->data_version) != 0 ||
               journal_sequence_of(journal, inode->meta_version) != 0;
}

static bool is_in_held_folder(const struct interest *interest, const struct subject *subject) {
        for (struct reader rest = reader_of(subject->items); reader_more(&rest);) {
                struct batch_item item = read_batch_item(&rest);
                struct overlay_inode state;

                if (item.action != BATCH_PUT || item.key.kind != RECORD_LINK)
                        continue;
                struct object_id folder = read_link(&(struct reader){ .rest = item.value }).folder;
                if (is_cached(interest, folder, RECORD_ENTRY, RECORD_ENTRY) ||
                    overlay_get_inode(interest->view->overlay, folder, &state) != 0)
                        return true;
        }
        return false;
}

/* A listing that is held stays whole, with the attributes of all that it names; but it leads no further down. A put
 * outside what is covered has no effect, so only the announcement needs to change. */
static void select_subject(const struct interest *interest, const struct subject *subject, struct writer *items) {
        size_t announcement = subject->announcement_size;
        bool is_foreign =
                announcement > 0 && !is_held(interest, subject->id) && !is_own_work(interest, &subject->inode);

        if (is_foreign && !is_in_held_folder(interest, subject))
                return;
        if (!is_foreign || !S_ISDIR(subject->inode.mode)) {
                write_raw(items, subject->items.data, subject->items.size);
                return;
        }

        for (enum record_kind kind = RECORD_INODE; kind < RECORD_ENTRY; kind++)
                write_batch_item(items, &(struct batch_item){ BATCH_COVER, { subject->id, kind }, POSITION_LAST });
        write_raw(items, subject->items.data + announcement, subject->items.size - announcement);
}

struct batch interest_select(struct interest *interest, const struct batch *batch, struct writer *buffer) {
        for (struct reader rest = reader_of(batch->items); reader_more(&rest);) {
                struct subject subject = read_subject(&rest);

                select_subject(interest, &subject, buffer);
        }
        return (struct batch){ batch->from, batch->to, writer_bytes(buffer) };
}

static bool is_at_rest(const struct interest *interest) {
        const struct device_set *set = interest->view->devices;
        struct journal *journal = interest->view->journal;

        for (const struct attachment *cache = &set->slots[SLOT_LOCAL]; cache < &set->slots[set->count]; cache++)
                if (cache->device && (cache->stocking || !device_set_is_current(cache)))
                        return false;
        return !interest->unmuting && journal_retired_sequence(journal) >= journal_newest_sequence(journal);
}

void interest_mute_rest(struct interest *interest, const struct batch *batch) {
        SCOPED(writer_release) struct writer objects = { 0 }, listings = { 0 }, gaps = { 0 };
        struct object_id old = OBJECT_NONE;

        if (!is_at_rest(interest))
                return;

        for (struct reader rest = reader_of(batch->items);
             reader_more(&rest) && objects.size + listings.size < MUTE_LIST_SIZE_MAX;) {
                struct subject subject = read_subject(&rest);
                bool may_list = subject.has_entries || (subject.announcement_size > 0 && S_ISDIR(subject.inode.mode));
                bool held = is_held(interest, subject.id);

                if (!held && subject.announcement_size == 0)
                        old = subject.id;
                if (!held)
                        write_object_id(&objects, subject.id);
                else if (may_list && !is_in_use(interest, subject.id) &&
                         !is_cached(interest, subject.id, RECORD_ENTRY, RECORD_ENTRY))
                        write_object_id(&listings, subject.id);
        }
        /* Where one old object changes, others will. */
        if (!object_is_none(old))
                id_gaps_write(&gaps, interest->view, interest->nodes, interest->orphans, old);
        if (objects.size + listings.size > 0)
                device_set_mute(
                        interest->view->devices,
                        &(struct mute_lists){ writer_bytes(&objects), writer_bytes(&listings), writer_bytes(&gaps) });
}

static void on_unmuted(struct record_fetch *fetch, int result, __attribute__((unused)) const struct batch *batch) {
        struct interest *interest = CONTAINER_OF(fetch, struct interest, unmute);

        interest->unmuting = false;
        if (result != -ECANCELED)
                interest->hears_all(interest->context);
}

bool interest_hear_all(struct interest *interest) {
        struct device *server = device_set_server(interest->view->devices);

        if (!server || !remote_has_mutes(server))
                return true;
        if (!interest->unmuting) {
                /* Any catching up ends them, and one from no cursor brings nothing. */
                interest->unmuting = true;
                interest->unmute = (struct record_fetch){ .done = on_unmuted };
                server->operations->fetch_records(server, &interest->unmute);
        }
        return false;
}
