/* The cache as a device: what it answers on the loop. */
#include <errno.h>
#include <stdio.h>

#include "devices/cache_appender.h"
#include "devices/cache_private.h"

/* What has been learned and not written may take this much memory; then all records are dropped. The first is met only
 * behind a medium that hangs, and the second holds while bursts fail. */
#define UNWRITTEN_MAX (256 * MIB)
#define UNWRITABLE_MAX (32 * MIB)
/* For a medium that has stopped moving, when the daemon ends. */
#define CLOSING_PATIENCE (3 * SECOND)
/* Packs keep up to one part in so many that is not worth rewriting them for. */
#define SLACK_SHARE 25

static void on_tell(void *context) {
        struct cache *cache = context;
        unsigned events = cache->events;

        cache->events = 0;
        cache->told(cache->observer, events);
}

void cache_tell(struct cache *cache, enum cache_event event) {
        if (!cache->told || cache->closing)
                return;
        cache->events |= event;
        timer_start_within(&cache->tell_timer, 0);
}

void cache_observe(struct device *device, void (*told)(void *context, unsigned events), void *context) {
        cache_of(device)->told = told;
        cache_of(device)->observer = context;
}

static void drop_records(struct cache *cache) {
        cache_view_drop_records(&cache->view);
        cache_tell(cache, CACHE_LOST_RECORDS);
}

static void cache_learn(struct device *device, const struct batch *batch) {
        struct cache *cache = cache_of(device);

        if (cache_is_damaged(cache))
                cache_handle_damage(cache);
        /* Before the batch, so that whoever waits for it finds its records. */
        if (cache_view_size(&cache->view) > (cache->write_error < 0 ? UNWRITABLE_MAX : UNWRITTEN_MAX))
                drop_records(cache);

        int r = cache_view_learn(&cache->view, batch);
        if (batch->from.commit == 0)
                cache->logged_epoch = cache->view.standing.epoch;
        if (r < 0 && r != -EBADMSG) {
                cache_note_damage(cache, r);
                cache_handle_damage(cache);
                r = cache_view_learn(&cache->view, batch);
        }
        if (r < 0)
                drop_records(cache);
}

static struct record_source records_of(struct cache *cache) {
        return (struct record_source){ cache_view_index(&cache->view), cache->view.standing.epoch };
}

static int cache_find_record(struct device *device, const struct record_key *first, uint64_t last, struct record *ret) {
        struct cache *cache = cache_of(device);
        struct record_key key = *first; /* which may lie in *ret */

        if (!cache_is_damaged(cache)) {
                int r = cache_records_find(cache_view_index(&cache->view), cache->view.standing.epoch, &key, last, ret);
                if (r >= 0 || r == -ENODATA)
                        return r;
                cache_note_damage(cache, r);
        }
        ret->key = key;
        return -ENODATA;
}

static bool cache_next_known(struct device *device, const struct record_key *first, uint64_t *ret) {
        struct cache *cache = cache_of(device);

        return !cache_is_damaged(cache) &&
               cache_records_next_known(cache_view_index(&cache->view), cache->view.standing.epoch, first, ret) > 0;
}

bool cache_covers(struct device *device, const struct record_key *first, uint64_t last) {
        struct record_source records = records_of(cache_of(device));

        return !cache_is_damaged(cache_of(device)) &&
               cache_records_cover(records.index, records.epoch, first, last) > 0;
}

static bool may_know_more_than_its_index(struct cache *cache) {
        return cache_is_damaged(cache) || cache->logged_epoch != records_of(cache).epoch;
}

bool cache_may_know(struct device *device, struct object_id object, enum record_kind first, enum record_kind last) {
        struct cache *cache = cache_of(device);
        struct record_source records = records_of(cache);
        uint64_t known;

        if (may_know_more_than_its_index(cache))
                return true;
        for (enum record_kind kind = first; kind <= last; kind++)
                if (cache_records_next_known(records.index, records.epoch, &(struct record_key){ object, kind },
                                             &known) != 0)
                        return true;
        return false;
}

struct object_id cache_next_object(struct device *device, struct object_id after) {
        struct cache *cache = cache_of(device);
        struct record_source records = records_of(cache);
        struct object_id next = OBJECT_NONE;

        if (may_know_more_than_its_index(cache) ||
            cache_records_next_object(records.index, records.epoch, after, &next) < 0)
                next.value = after.value + 1;
        return next;
}

bool cache_export(struct device *source, struct device *target, struct record_key *next, enum record_kind last,
                  size_t limit, struct writer *items) {
        struct record_source from = records_of(cache_of(source)), to = records_of(cache_of(target));
        size_t start = items->size;

        if (cache_is_damaged(cache_of(source)) || cache_is_damaged(cache_of(target)))
                return false;

        int r = cache_records_export(&from, &to, next, last, limit, items);
        if (r < 0)
                items->size = start;
        return r > 0;
}

static struct cursor cache_cursor(struct device *device) {
        return cache_of(device)->view.standing.cursor;
}

size_t cache_waiting_size(const struct device *device) {
        const struct cache *cache = cache_of(device);

        return cache->write_error < 0 ? 0 : cache_view_size(&cache->view);
}

uint64_t cache_whole_since(const struct device *device) {
        return cache_of(device)->view.standing.since;
}

void cache_note_lack(struct device *device) {
        struct standing *standing = &cache_of(device)->view.standing;

        standing->since = MAX(standing->since, standing->cursor.commit);
}

void cache_disregard_losses(struct device *device) {
        cache_of(device)->view.standing.since = 0;
}

static bool find_chunk(struct cache *cache, const struct chunk_id *id, struct chunk_location *ret) {
        int r = cache_is_damaged(cache) ? 0 : cache_index_find_chunk(cache_view_index(&cache->view), id, ret);
        if (r < 0)
                cache_note_damage(cache, r);
        return r > 0;
}

static bool cache_may_hold_chunk(struct device *device, const struct chunk_id *id) {
        struct chunk_location location;
        return find_chunk(cache_of(device), id, &location);
}

bool cache_note_use(struct device *device, const struct chunk_id *id) {
        struct cache *cache = cache_of(device);
        struct kv *index = cache_view_index(&cache->view);

        return !cache_is_damaged(cache) && !cache->rebuild_job.running && cache_index_was_used(index, id) == 0 &&
               cache_index_set_used(index, id, true) >= 0;
}

static void cache_read_chunk(struct device *device, struct chunk_read *read) {
        struct cache *cache = cache_of(device);
        struct chunk_location location;

        if (cache->closing || cache->detached)
                cache_reader_refuse(cache->reader, read, -ECANCELED);
        else if (find_chunk(cache, &read->id, &location))
                cache_reader_read(cache->reader, read, &location);
        else
                cache_reader_refuse(cache->reader, read, -ENOENT);
}

static void cache_hurry_chunk(struct device *device, const struct chunk_id *id) {
        cache_reader_hurry(cache_of(device)->reader, id);
}

void cache_resume_reads(struct cache *cache) {
        for (size_t i = 0; i < cache->held_reads.count; i++)
                cache_read_chunk(&cache->device, cache->held_reads.items[i]);
        cache->held_reads.count = 0;
}

/* Eviction may have moved the chunk. If not, it is forgotten, so that it can be filled again. */
static bool on_chunk_lost(void *context, struct chunk_read *read, const struct chunk_location *lost) {
        struct cache *cache = context;
        struct chunk_location now;

        if (!find_chunk(cache, &read->id, &now))
                return false;
        if (pack_name_compare(now.pack, lost->pack) != 0 || now.place.offset != lost->place.offset) {
                cache_read_chunk(&cache->device, read);
                return true;
        }
        if (!cache->burst.moving) {
                (void) cache_index_forget_chunk(cache_view_index(&cache->view), &read->id);
                cache_tell(cache, CACHE_LOST_CHUNK);
                return false;
        }
        if (!read->last_resort || cache->writer_hangs)
                return false;
        ARRAY_APPEND(&cache->held_reads, read);
        return true;
}

static void on_reader_changed(void *context, int error) {
        struct cache *cache = context;

        if (error == -ENOMEDIUM)
                cache_tell(cache, CACHE_VANISHED);
        if (cache->detached)
                cache_tell(cache, CACHE_WENT_IDLE);
}

static bool cache_is_usable(struct device *device) {
        struct cache *cache = cache_of(device);

        return !cache->closing && !cache->detached && cache_reader_is_usable(cache->reader);
}

static struct device_usage cache_usage(struct device *device) {
        return cache_of(device)->usage;
}

uint64_t cache_room_for_chunk(uint32_t size) {
        return size + CHUNK_OVERHEAD;
}

uint64_t cache_size_for_room(uint64_t room) {
        return room + room / (SLACK_SHARE - 1);
}

struct cache_condition cache_condition(const struct device *device) {
        const struct cache *cache = cache_of(device);
        uint64_t reach = (uint64_t) MAX((int64_t) cache->usage.used + cache->room, 0);
        uint64_t usable = MIN(cache->usage.size, reach) / SLACK_SHARE * (SLACK_SHARE - 1);

        return (struct cache_condition){
                .hangs = cache->writer_hangs || cache_reader_hangs(cache->reader),
                .read_error = cache_reader_error(cache->reader),
                .write_error = cache->write_error,
                .crowded = cache->crowded,
                .reach = reach,
                .capacity = usable - MIN(usable, cache->log_size),
        };
}

bool cache_has_unwritten(const struct device *device) {
        const struct cache *cache = cache_of(device);

        return cache_view_size(&cache->view) > 0 || cache->next_charter || cache->log_has_gap ||
               cache->write_error < 0 || cache_reader_error(cache->reader) < 0;
}

void cache_detach(struct device *device) {
        struct cache *cache = cache_of(device);

        cache->detached = true;
        cache->loaded = NULL;
        cache_resume_reads(cache);
        cache_reader_cancel(cache->reader);
        cache_end_request(cache, -ECANCELED);
        cache_tell(cache, CACHE_WENT_IDLE);
}

bool cache_is_idle(const struct device *device) {
        const struct cache *cache = cache_of(device);

        return !cache->load_job.running && !cache->burst_job.running && !cache->rebuild_job.running &&
               cache_reader_is_idle(cache->reader);
}

/* False if it hangs. */
static bool stop_writer(struct cache *cache) {
        bool waits = cache_store_is_in_home(&cache->store) && !cache->writer_hangs;

        if (!waits && !worker_free_within(cache->writer, CLOSING_PATIENCE))
                return false;
        if (waits)
                worker_free(cache->writer);
        cache->writer = NULL;
        return true;
}

static void cache_close(struct device *device) {
        struct cache *cache = cache_of(device);
        bool writer_ended, reader_ended;

        /* A done on either worker may start a request for the other. */
        cache->closing = true;
        cache->loaded = NULL;
        do {
                writer_ended = stop_writer(cache);
                cache->detached |= !writer_ended;
                cache_end_request(cache, -ECANCELED);
                cache_resume_reads(cache);
                reader_ended = cache_reader_stop(cache->reader, CLOSING_PATIENCE);
                if (cache_is_damaged(cache))
                        cache_handle_damage(cache);
        } while (writer_ended && cache->writer);

        timer_stop(&cache->tell_timer);
        timer_stop(&cache->watchdog);
        timer_stop(&cache->reopening);
        timer_stop(&cache->rebuild_retry);
        /* A thread that hangs in the medium keeps all that it may touch. */
        if (!writer_ended || !reader_ended)
                return;

        cache_reader_free(cache->reader);
        cache_view_release(&cache->view);
        kv_store_close(cache->store.index);
        cache_place_release(&cache->store.place);
        charter_release(&cache->store.charter);
        if (cache->next_charter)
                charter_release(cache->next_charter);
        free(cache->next_charter);
        free(cache->held_reads.items);
        free(cache->store.index_path);
        free(cache);
}

static const struct device_operations operations = {
        .is_usable = cache_is_usable,
        .usage = cache_usage,
        .may_hold_chunk = cache_may_hold_chunk,
        .read_chunk = cache_read_chunk,
        .hurry_chunk = cache_hurry_chunk,
        .write = cache_write,
        .find_record = cache_find_record,
        .next_known = cache_next_known,
        .learn = cache_learn,
        .cursor = cache_cursor,
        .close = cache_close,
};

struct cache *cache_new(struct loop *loop, const struct charter *charter) {
        struct cache *cache = NEW(struct cache);

        cache->device = (struct device){ &operations, DEVICE_CACHE, .estimator = estimator_for_storage() };
        (void) snprintf(cache->device.name, sizeof(cache->device.name), "%s", charter->name);
        cache->loop = loop;
        cache->usage.size = charter->size;
        cache->store.charter = charter_copy(charter);
        cache->store.salt = loop_random_u64(loop);
        cache_view_init(&cache->view);
        cache_writes_init(cache);
        timer_init(&cache->tell_timer, loop, on_tell, cache);
        cache->reader = cache_reader_new(
                &(struct cache_reader_options){ loop, &cache->store.place, on_chunk_lost, on_reader_changed, cache });
        return cache;
}
