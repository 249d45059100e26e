#include "daemon/fragments.h"

#include <errno.h>
#include <uthash.h>

#include "daemon/chunk_search.h"

/* After this long with no read, the memory is given back. */
#define LINGER (2 * SECOND)

struct fragment_key {
        uint8_t source;
        uint8_t id[sizeof(struct chunk_id)];
        uint8_t size[sizeof(uint32_t)];
};

struct fragment {
        struct fragment_key key;
        struct fragments *owner;
        struct extent extent; /* the one for which it was loaded */
        struct object_id object;
        unsigned holds; /* the load counts as one */
        bool listed;    /* can be found by its key */
        int error;
        struct payload *data;
        struct wait_list waiters;

        bool is_read; /* it is wanted for an application, and not only for a cache */

        bool in_journal;
        uint32_t holders;     /* the slots that have it or will */
        uint32_t old_holders; /* those that had it before, and have not yet heard that it was used again */
        bool held_at_start;   /* a read that is under way starts with its first byte */
        bool served_at_start;

        /* From the journal. */
        struct job job;
        struct pack *pack;
        struct chunk_place place;
        struct payload *loaded;
        struct loss loss; /* has a length if the data is damaged */

        /* From the devices. */
        struct chunk_wish wish;
        struct search *search;    /* while the devices are being asked */
        struct ghost_hints hints; /* earned once it has been of use */

        TAILQ_ENTRY(fragment) link;
        UT_hash_handle hh;
};

struct fragments {
        struct loop *loop;
        struct device_set *devices;
        struct segments *journal;
        struct damage_report *damage;
        struct worker *journal_reader;
        bool stopped;

        struct fragment *by_key;
        TAILQ_HEAD(, fragment) unheld; /* least recently used first */
        size_t loaded_size, unheld_size, guessing_size, memory;
        struct timer linger;
        bool used_lately;

        /* Where the last chunk ends that was asked of the devices. */
        struct object_id last_object;
        uint64_t last_end;
};

static void unlist(struct fragment *fragment) {
        if (fragment->listed)
                HASH_DEL(fragment->owner->by_key, fragment);
        fragment->listed = false;
}

static void fragment_free(struct fragment *fragment) {
        unlist(fragment);
        fragment->owner->loaded_size -= fragment->data ? fragment->extent.source_size : 0;
        payload_unref(fragment->data);
        free(fragment);
}

static void take_from_unheld(struct fragment *fragment) {
        TAILQ_REMOVE(&fragment->owner->unheld, fragment, link);
        fragment->owner->unheld_size -= sizeof(*fragment) + fragment->extent.source_size;
}

static void shrink_to(struct fragments *fragments, size_t size) {
        while (fragments->unheld_size > size) {
                struct fragment *oldest = TAILQ_FIRST(&fragments->unheld);
                take_from_unheld(oldest);
                fragment_free(oldest);
        }
}

static void on_linger(void *context) {
        struct fragments *fragments = context;

        if (fragments->used_lately)
                timer_start(&fragments->linger, LINGER);
        else
                shrink_to(fragments, 0);
        fragments->used_lately = false;
}

void fragment_release(struct fragment *fragment) {
        struct fragments *fragments = fragment->owner;

        if (--fragment->holds > 0)
                return;
        if (!fragment->listed || !fragment->is_read) {
                fragment_free(fragment);
                return;
        }

        TAILQ_INSERT_TAIL(&fragments->unheld, fragment, link);
        fragments->unheld_size += sizeof(*fragment) + fragment->extent.source_size;
        shrink_to(fragments, fragments->memory);
        fragments->used_lately = true;
        if (!timer_is_running(&fragments->linger))
                timer_start(&fragments->linger, LINGER);
}

/* Every read fills the caches that lack it. */
static void spread(struct fragment *fragment) {
        struct device_set *devices = fragment->owner->devices;

        if (fragment->extent.source != EXTENT_CHUNK || fragment->owner->stopped)
                return;

        CLEANUP(write_record_unref)
        struct write_record *record = write_record_of_chunk(&devices->budget, &fragment->wish.id, fragment->data);
        /* The journal's segments pass to the cache in the home. */
        uint32_t holders = device_set_holders(devices, &fragment->wish.id) | (uint32_t) fragment->in_journal
                                                                                     << SLOT_LOCAL;

        fragment->old_holders = holders;
        fragment->holders =
                holders | device_set_fill(devices, record, holders, fragment->object, fragment->extent.offset);
}

void fragment_note_served(struct fragment *fragment) {
        /* Reads seldom end where a chunk does, so only a second pass over its start is a second use. */
        if (fragment->held_at_start && fragment->served_at_start) {
                fragment->old_holders = fragment->holders;
                fragment->holders = 0;
        }
        fragment->served_at_start |= fragment->held_at_start;
        fragment->held_at_start = false;

        if (fragment->old_holders != 0)
                device_set_note_use(fragment->owner->devices, &fragment->wish.id, fragment->old_holders);
        fragment->old_holders = 0;

        chunk_search_credit(fragment->owner->devices, &fragment->wish, &fragment->hints);
        fragment->hints = (struct ghost_hints){};
}

/* With data, or else with error. A failure is not remembered: the next reader tries again. */
static void finish_load(struct fragment *fragment, struct payload *data, int error) {
        if (fragment->wish.urgency == READ_GUESSED)
                fragment->owner->guessing_size -= fragment->extent.source_size;
        fragment->data = data ? payload_ref(data) : NULL;
        fragment->error = data ? 0 : error;
        fragment->owner->loaded_size += data ? fragment->extent.source_size : 0;
        if (!data)
                unlist(fragment);
        else if (fragment->is_read)
                spread(fragment);
        wait_list_wake(&fragment->waiters, fragment->error);
        fragment_release(fragment);
}

static void on_found(void *context, int result, struct payload *data) {
        struct fragment *fragment = context;

        fragment->search = NULL;
        finish_load(fragment, data, result);
}

static void load_from_devices(struct fragment *fragment) {
        struct fragments *fragments = fragment->owner;
        struct read_plan plan = {};

        fragment->wish.first = !object_equal(fragment->object, fragments->last_object) ||
                               fragment->extent.source_offset > 0 || fragment->extent.offset != fragments->last_end;
        fragments->last_object = fragment->object;
        fragments->last_end = fragment->extent.offset - fragment->extent.source_offset + fragment->extent.source_size;

        if (!fragments->stopped)
                chunk_search_plan(fragments->devices, &fragment->wish, &plan);
        fragment->hints = plan.hints;
        if (plan.count > 0 && !chunk_search_is_barred(fragments->devices, &fragment->wish, plan.order[0]))
                fragment->search = chunk_search_start(fragments->devices, &fragment->wish, &plan, on_found, fragment);
        else
                finish_load(fragment, NULL, chunk_search_failure(fragments->devices));
}

static void read_journal(struct job *job) {
        struct fragment *fragment = CONTAINER_OF(job, struct fragment, job);
        const struct extent *extent = &fragment->extent;

        if (extent->source != EXTENT_JOURNAL)
                (void) pack_read_chunk(fragment->pack, &extent->chunk, &fragment->place, &fragment->loaded);
        else if (!fragment->pack || pack_read(fragment->pack, extent->journal.offset, PACK_DATA, extent->source_size,
                                              &fragment->loaded) == -EUCLEAN)
                fragment->loss = loss_of_data(fragment->pack, fragment->object, extent);
}

static void on_journal_read(struct job *job) {
        struct fragment *fragment = CONTAINER_OF(job, struct fragment, job);
        CLEANUP(payload_unref) struct payload *data = TAKE(fragment->loaded);

        pack_unref(TAKE(fragment->pack));
        if (fragment->loss.length > 0)
                damage_report_add_loss(fragment->owner->damage, &fragment->loss);
        loss_release(&fragment->loss);
        if (data && payload_bytes(data).size == fragment->extent.source_size) {
                fragment->in_journal = true;
                fragment->owner->devices->slots[SLOT_LOCAL].read_bytes += fragment->extent.source_size;
                finish_load(fragment, data, 0);
        } else if (fragment->extent.source == EXTENT_CHUNK) {
                load_from_devices(fragment);
        } else {
                finish_load(fragment, NULL, -EIO);
        }
}

static void load(struct fragment *fragment) {
        struct fragments *fragments = fragment->owner;
        const struct extent *extent = &fragment->extent;

        if (extent->source == EXTENT_JOURNAL) {
                int r = segments_open(fragments->journal, extent->journal.segment, &fragment->pack);
                if (r < 0 && !segment_is_lost(r)) {
                        finish_load(fragment, NULL, -EIO);
                        return;
                }
        } else {
                struct payload *queued = device_set_find_queued(fragments->devices, &extent->chunk);
                if (queued && payload_bytes(queued).size == extent->source_size) {
                        finish_load(fragment, queued, 0);
                        return;
                }
                if (!segments_find_chunk(fragments->journal, &extent->chunk, &fragment->pack, &fragment->place)) {
                        load_from_devices(fragment);
                        return;
                }
        }
        worker_submit(fragments->journal_reader, &fragment->job);
}

static struct fragment_key key_of(const struct extent *extent) {
        struct fragment_key key = { (uint8_t) extent->source };

        memcpy(key.size, &extent->source_size, sizeof(key.size));
        if (extent->source == EXTENT_CHUNK) {
                memcpy(key.id, &extent->chunk, sizeof(extent->chunk));
        } else {
                memcpy(key.id, &extent->journal.segment, sizeof(extent->journal.segment));
                memcpy(key.id + sizeof(extent->journal.segment), &extent->journal.offset,
                       sizeof(extent->journal.offset));
        }
        return key;
}

/* enode is NULL for a cache. */
static struct fragment *hold(struct fragments *fragments, const struct extent *extent, const struct enode *enode,
                             enum read_urgency urgency) {
        struct fragment_key key = key_of(extent);
        struct fragment *fragment;

        HASH_FIND(hh, fragments->by_key, &key, sizeof(key), fragment);
        bool is_new = !fragment;
        if (is_new) {
                fragment = NEW(struct fragment);
                *fragment = (struct fragment){
                        key,
                        fragments,
                        *extent,
                        .holds = 1,
                        .listed = true,
                        .job = { read_journal, on_journal_read },
                        .wish = { extent->chunk, extent->source_size, urgency },
                };
                wait_list_init(&fragment->waiters);
                HASH_ADD(hh, fragments->by_key, key, sizeof(key), fragment);
                fragments->guessing_size += urgency == READ_GUESSED ? extent->source_size : 0;
        }
        if (fragment->holds++ == 0)
                take_from_unheld(fragment);

        fragment->wish.needed |= urgency != READ_GUESSED;
        fragment->held_at_start |= urgency == READ_DEMANDED && extent->source_offset == 0;
        if (enode && !fragment->is_read) {
                fragment->is_read = true;
                fragment->object = enode->object;
                if (fragment->data)
                        spread(fragment);
        }
        if (is_new)
                load(fragment);
        else if (fragment->search)
                chunk_search_note_wish(fragment->search, urgency);
        return fragment;
}

struct fragment *fragments_hold(struct fragments *fragments, const struct extent *extent, const struct enode *enode) {
        return hold(fragments, extent, enode, READ_DEMANDED);
}

struct fragment *fragments_hold_for_cache(struct fragments *fragments, const struct extent *extent) {
        return hold(fragments, extent, NULL, READ_BACKGROUND);
}

bool fragments_are_crowded(const struct fragments *fragments) {
        return fragments->loaded_size > fragments->unheld_size + fragments->memory / 2;
}

bool fragments_is_distant(const struct fragments *fragments, const struct extent *extent) {
        if (extent->source != EXTENT_CHUNK)
                return false;

        struct fragment_key key = key_of(extent);
        const struct fragment *fragment;
        HASH_FIND(hh, fragments->by_key, &key, sizeof(key), fragment);
        return !(fragment && fragment->data) && !segments_hold_chunk(fragments->journal, &extent->chunk) &&
               device_set_holders(fragments->devices, &extent->chunk) == 0;
}

struct payload *fragment_payload(const struct fragment *fragment) {
        return fragment->data;
}

int fragment_bytes(const struct fragment *fragment, struct bytes *ret) {
        if (!fragment->data)
                return fragment->error;
        *ret = payload_bytes(fragment->data);
        return 1;
}

struct wait_list *fragment_waiters(struct fragment *fragment) {
        return &fragment->waiters;
}

usec_t fragments_time_on_cache(struct fragments *fragments, const struct extent *extent) {
        struct read_plan plan;

        if (extent->source != EXTENT_CHUNK)
                return 0;
        chunk_search_plan(fragments->devices,
                          &(struct chunk_wish){ extent->chunk, .urgency = READ_GUESSED, .first = true }, &plan);
        return plan.count > 0 && plan.order[0] != SLOT_SERVER ? plan.times[plan.order[0]] : 0;
}

static bool is_ill_timed(struct fragments *fragments, const struct extent *extent) {
        struct chunk_wish wish = { extent->chunk, extent->source_size, READ_GUESSED };
        struct read_plan plan;
        bool any_sleeps = false;

        CACHES_FOREACH (cache, fragments->devices)
                any_sleeps |= gauge_can_sleep(cache->gauge);
        if (extent->source != EXTENT_CHUNK || (!any_sleeps && !fragments->devices->power.metered))
                return false;

        chunk_search_plan(fragments->devices, &wish, &plan);
        return plan.ill_timed || (plan.count > 0 && chunk_search_is_barred(fragments->devices, &wish, plan.order[0]) &&
                                  !segments_hold_chunk(fragments->journal, &extent->chunk));
}

bool fragments_guess(struct fragments *fragments, const struct extent *extent, const struct enode *enode) {
        /* What is guessed must still be there when it is wanted, and must not crowd out the fills of demand reads. */
        size_t size = fragments->guessing_size + extent->source_size;
        if (size > fragments->memory / 2 || !device_set_has_room(fragments->devices, size) ||
            is_ill_timed(fragments, extent))
                return false;

        fragment_release(hold(fragments, extent, enode, READ_GUESSED));
        return true;
}

struct fragments *fragments_new(struct loop *loop, struct device_set *devices, struct segments *journal,
                                struct damage_report *damage) {
        struct fragments *fragments = NEW(struct fragments);
        *fragments = (struct fragments){ loop,
                                         devices,
                                         journal,
                                         damage,
                                         worker_new(loop, "journal-read"),
                                         .memory = device_set_read_memory(devices) };
        TAILQ_INIT(&fragments->unheld);
        timer_init(&fragments->linger, loop, on_linger, fragments);
        return fragments;
}

void fragments_stop(struct fragments *fragments) {
        fragments->stopped = true;
        worker_free(TAKE(fragments->journal_reader));
}

void fragments_free(struct fragments *fragments) {
        shrink_to(fragments, 0);
        timer_stop(&fragments->linger);
        free(fragments);
}
