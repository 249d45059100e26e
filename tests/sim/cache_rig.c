#include "tests/sim/cache_rig.h"

#include <errno.h>
#include <sys/stat.h>

#include "common/pack_chunks.h"

#define SEGMENT "journal/segment"
#define STICK_ID 77

static int open_stick(struct media *media, __attribute__((unused)) const char *path, struct disk **ret) {
        *ret = virtual_disk_open(CONTAINER_OF(media, struct rig, media)->stick);
        return 0;
}

static struct cache_site site_of(struct rig *rig) {
        static const struct volume_keys keys = { CHUNK_HASH_HMAC_SHA256, { 1 } };

        return (struct cache_site){ virtual_loop_interface(rig->loop),
                                    rig->disk,
                                    &rig->media,
                                    { rig->volume },
                                    &keys,
                                    "/stick",
                                    { STICK_ID } };
}

static void on_attached(void *context, int result) {
        ((struct rig *) context)->result = result;
}

static void on_probed(void *context, const struct probe_findings *findings) {
        on_attached(context, findings->result);
}

int rig_probe(struct rig *rig, enum probe_task task) {
        struct cache_site site = site_of(rig);
        struct cache_probe *probe = cache_probe_start(&site, task, &rig->charter, on_probed, rig);

        rig_settle(rig);
        cache_probe_free(probe);
        return rig->result;
}

static int attach(struct rig *rig) {
        struct cache_site site = site_of(rig);

        rig->cache = cache_attach(&site, &rig->charter, on_attached, rig);
        rig_settle(rig);
        return rig->result;
}

int rig_try_open(struct rig *rig) {
        rig->charter.size = rig->size;
        if (rig->stick)
                return attach(rig);
        return cache_open(&(struct cache_options){ virtual_loop_interface(rig->loop),
                                                   rig->disk,
                                                   "cache",
                                                   "local",
                                                   { rig->volume },
                                                   rig->size,
                                                   .charter = &rig->charter },
                          &rig->cache);
}

struct rig *rig_new_with_stick(uint64_t seed, uint64_t size, struct virtual_disk *stick) {
        struct rig *rig = NEW(struct rig);
        *rig = (struct rig){ scheduler_new(seed),     .size = size,   .volume = 1, .charter = charter_named("cache"),
                             .media = { open_stick }, .stick = stick, .commit = 1, .idle = true };
        rig->loop = virtual_loop_new(rig->scheduler);
        rig->medium = virtual_disk_new(seed);
        rig->disk = virtual_disk_open(rig->medium);
        rig->charter.size = size;

        assert_ok(disk_make_folder(rig->disk, "journal"));
        if (stick && rig_probe(rig, PROBE_EXAMINE) == -ENOMEDIUM)
                assert_ok(rig_probe(rig, PROBE_CREATE));
        assert_ok(rig_try_open(rig));
        return rig;
}

struct rig *rig_new(uint64_t seed, uint64_t size) {
        return rig_new_with_stick(seed, size, NULL);
}

void rig_close_cache(struct rig *rig) {
        if (rig->cache)
                rig->cache->operations->close(rig->cache);
        rig->cache = NULL;
        assert_true(rig->idle);
        while (rig->queued.count > 0)
                write_record_unref(rig->queued.items[--rig->queued.count]);
        disk_close(rig->disk);
        rig->disk = virtual_disk_open(rig->medium);
}

void rig_reopen(struct rig *rig) {
        rig_close_cache(rig);
        assert_ok(rig_try_open(rig));
}

void rig_reopen_without_index(struct rig *rig) {
        rig_close_cache(rig);
        assert_ok(rig->stick ? cache_remove_index(rig->disk, (struct device_id){ STICK_ID })
                             : disk_remove_store(rig->disk, "cache/index"));
        assert_ok(rig_try_open(rig));
}

void rig_free(struct rig *rig) {
        rig_close_cache(rig);
        disk_close(rig->disk);
        virtual_disk_free(rig->medium);
        virtual_loop_free(rig->loop);
        scheduler_free(rig->scheduler);
        charter_release(&rig->charter);
        free(rig->queued.items);
        free(rig->writing.items);
        free(rig);
}

void rig_settle(struct rig *rig) {
        assert_true(scheduler_run_until_idle(rig->scheduler, MINUTE));
}

static void on_written(struct write_burst *burst, int result, const struct outcome *outcome) {
        struct rig *rig = CONTAINER_OF(burst, struct rig, burst);

        assert_null(outcome);
        while (rig->writing.count > 0)
                write_record_unref(rig->writing.items[--rig->writing.count]);
        rig->result = result;
        rig->idle = true;
}

void rig_start_flush(struct rig *rig) {
        ARRAY_FOREACH (record, &rig->queued)
                ARRAY_APPEND(&rig->writing, *record);
        rig->queued.count = 0;
        rig->burst = (struct write_burst){ rig->writing.items, rig->writing.count, on_written };
        rig->idle = false;
        rig->cache->operations->write(rig->cache, &rig->burst);
        assert_false(rig->idle);
}

int rig_flush(struct rig *rig) {
        rig_start_flush(rig);
        rig_settle(rig);
        return rig->result;
}

static struct cursor cursor_at(uint64_t commit) {
        return (struct cursor){ commit, commit * 77 };
}

uint64_t rig_commit_of(struct rig *rig) {
        return rig->cache->operations->cursor(rig->cache).commit;
}

static uint64_t version_at(const struct rig *rig, uint64_t object, uint64_t commit) {
        while (commit > 1 && rig->changed_by[commit] != object)
                commit--;
        return commit;
}

static void teach(struct rig *rig, uint64_t from, const struct writer *items) {
        struct batch batch = { cursor_at(from), cursor_at(rig->commit), writer_bytes(items) };

        rig->cache->operations->learn(rig->cache, &batch);
        ARRAY_APPEND(&rig->queued, write_record_of_batch(&rig->budget, &batch));
}

void rig_learn(struct rig *rig, uint64_t from, uint64_t object, bool cover) {
        SCOPED(writer_release) struct writer items = {}, value = {};
        struct record_key key = { { object }, RECORD_LINK, 0 };

        write_link(&value,
                   &(struct link){ { OBJECTS + version_at(rig, object, rig->commit) }, bytes_of_string("name") });
        if (cover)
                write_batch_item(&items, &(struct batch_item){ BATCH_COVER_OBJECT, key });
        write_batch_item(&items, &(struct batch_item){ BATCH_PUT, key, .value = writer_bytes(&value) });

        teach(rig, from, &items);
}

void rig_fetch(struct rig *rig, uint64_t object) {
        rig_learn(rig, rig->commit, object, true);
}

void rig_change(struct rig *rig, uint64_t object) {
        rig->changed_by[++rig->commit] = object;
        rig_learn(rig, rig->commit - 1, object, false);
}

bool rig_knows(struct rig *rig, uint64_t object) {
        struct record found;
        int r = rig->cache->operations->find_record(rig->cache, &(struct record_key){ { object }, RECORD_LINK, 0 },
                                                    POSITION_LAST, &found);
        if (r == -ENODATA)
                return false;
        assert_int_equal(r, 1);
        struct reader reader = reader_of(found.value);
        assert_int_equal(read_link(&reader).folder.value, OBJECTS + version_at(rig, object, rig_commit_of(rig)));
        return true;
}

static struct chunk_id id_of(uint8_t number) {
        return (struct chunk_id){ { number } };
}

static struct payload *data_of(uint8_t number) {
        struct payload *data = payload_new(CHUNK_SIZE);
        chance_fill(&(struct chance){ number }, payload_data(data), CHUNK_SIZE);
        return data;
}

void rig_fill(struct rig *rig, uint8_t number) {
        CLEANUP(payload_unref) struct payload *data = data_of(number);
        struct chunk_id id = id_of(number);
        ARRAY_APPEND(&rig->queued, write_record_of_chunk(&rig->budget, &id, data));
}

void rig_hand_over_segment(struct rig *rig, uint8_t number) {
        CLEANUP(pack_unref) struct pack *pack = NULL;
        CLEANUP(payload_unref) struct payload *data = data_of(number);
        SCOPED(writer_release) struct writer gather = {};
        struct pack_item item = { PACK_DATA, payload_bytes(data) };
        struct chunk_id id = id_of(number);

        assert_ok(pack_create(rig->disk, SEGMENT, number, &pack));
        assert_ok(pack_append(pack, &item, 1));
        write_gather(&gather, &id, item.head,
                     &(struct gather_piece){ item.offset + PACK_RECORD_HEADER_SIZE, CHUNK_SIZE }, 1);
        assert_ok(pack_append(pack, &(struct pack_item){ number ? PACK_GATHER : PACK_JOURNAL, writer_bytes(&gather) },
                              1));
        ARRAY_APPEND(&rig->queued, write_record_of_segment(&rig->budget, SEGMENT));
}

static void on_read(struct chunk_read *read, int result, struct payload *data) {
        struct reading *reading = CONTAINER_OF(read, struct reading, read);
        CLEANUP(payload_unref) struct payload *expected = data_of(read->id.bytes[0]);

        if (result >= 0)
                assert_bytes_equal(payload_bytes(data), payload_bytes(expected));
        reading->result = result;
        reading->done = true;
}

void rig_start_read(struct rig *rig, uint8_t number, struct reading *reading) {
        *reading = (struct reading){ { id_of(number), CHUNK_SIZE, .done = on_read } };
        rig->cache->operations->read_chunk(rig->cache, &reading->read);
        assert_false(reading->done);
}

int rig_read_chunk(struct rig *rig, uint8_t number) {
        struct reading reading;
        rig_start_read(rig, number, &reading);
        assert_true(scheduler_run_until(rig->scheduler, &reading.done, MINUTE));
        return reading.result;
}

bool rig_may_hold(struct rig *rig, uint8_t number) {
        struct chunk_id id = id_of(number);
        return rig->cache->operations->may_hold_chunk(rig->cache, &id);
}

uint64_t rig_used(struct rig *rig) {
        return rig->cache->operations->usage(rig->cache).used;
}

static int count_name(void *count, const char *name) {
        (void) name;
        return ++*(int *) count;
}

int rig_count_files(struct rig *rig, const char *folder) {
        int count = 0;
        assert_ok(disk_list(rig->disk, folder, count_name, &count));
        return count;
}

struct rig *stocked_rig(uint64_t seed, uint64_t size) {
        struct rig *rig = rig_new(seed, size);

        rig_fill(rig, 1);
        rig_fetch(rig, 1);
        rig_fetch(rig, 2);
        rig_change(rig, 1);
        assert_ok(rig_flush(rig));
        rig_hand_over_segment(rig, 2);
        assert_ok(rig_flush(rig));
        return rig;
}

void assert_stocked(struct rig *rig) {
        assert_true(rig_knows(rig, 1) && rig_knows(rig, 2));
        assert_int_equal(rig_commit_of(rig), rig->commit);
        assert_ok(rig_read_chunk(rig, 1));
        assert_ok(rig_read_chunk(rig, 2));
}

static void put(struct writer *items, struct record_key key, struct writer *value) {
        write_batch_item(items, &(struct batch_item){ BATCH_PUT, key, .value = writer_bytes(value) });
        value->size = 0;
}

void rig_learn_file(struct rig *rig, uint64_t object, uint8_t first, unsigned count) {
        SCOPED(writer_release) struct writer items = {}, value = {};
        struct inode inode = { S_IFREG, .links = 1, .size = count * CHUNK_SIZE, .data_version = { { 7 } },
                               .meta_version = { { 7 } } };

        write_batch_item(&items, &(struct batch_item){ BATCH_COVER_OBJECT, { { object } } });
        write_inode(&value, &inode);
        put(&items, (struct record_key){ { object }, RECORD_INODE }, &value);
        write_link(&value, &(struct link){ OBJECT_ROOT, bytes_of_string("secret name") });
        put(&items, (struct record_key){ { object }, RECORD_LINK }, &value);
        for (unsigned i = 0; i < count; i++) {
                write_extent(&value, &(struct extent){ i * CHUNK_SIZE, CHUNK_SIZE, EXTENT_CHUNK, 0, CHUNK_SIZE,
                                                       .chunk = id_of(first + i) });
                put(&items, (struct record_key){ { object }, RECORD_EXTENT, (i + 1) * CHUNK_SIZE - 1 }, &value);
        }
        teach(rig, rig->commit, &items);
}

void rig_pin(struct rig *rig, uint64_t object) {
        charter_add_rule(&rig->charter, (struct object_id){ object }, "file");
        cache_set_charter(rig->cache, &rig->charter);
}

void rig_use(struct rig *rig, uint8_t number) {
        struct chunk_id id = id_of(number);

        assert_ok(rig_read_chunk(rig, number));
        (void) cache_note_use(rig->cache, &id);
}
