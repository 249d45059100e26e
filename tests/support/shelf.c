#include "tests/support/shelf.h"

#include "server/check.h"
#include "server/chunk_index.h"
#include "server/commit_log.h"
#include "server/records.h"
#include "tests/support/chance.h"
#include "tests/support/test.h"

struct shelf {
        struct loop loop;
        struct blob_store blobs;
        struct kv counter;

        struct chance chance;
        ARRAY(struct payload *) chunks;
        struct kv_buffer *store, *cache_store;
        struct rows rows, cache;
        uint64_t cache_commit, calls;
        struct applied applied;
};

static struct timestamp wall_time(__attribute__((unused)) struct loop *loop) {
        return SHELF_TIME;
}

static void draw(struct loop *loop, void *ret, size_t size) {
        chance_fill(&CONTAINER_OF(loop, struct shelf, loop)->chance, ret, size);
}

static int read_blob(struct blob_store *blobs, __attribute__((unused)) const struct chunk_id *id,
                     const struct blob_location *location, struct payload **ret) {
        *ret = payload_ref(CONTAINER_OF(blobs, struct shelf, blobs)->chunks.items[location->blob]);
        return 0;
}

static struct kv *count_call(struct kv *counter) {
        struct shelf *shelf = CONTAINER_OF(counter, struct shelf, counter);

        shelf->calls++;
        return kv_buffer_view(shelf->store);
}

static int counted_get(struct kv *kv, struct bytes key, struct bytes *ret) {
        return kv_get(count_call(kv), key, ret);
}

static int counted_seek(struct kv *kv, struct bytes first, struct bytes last, struct kv_pair *ret) {
        return kv_seek(count_call(kv), first, last, ret);
}

static int counted_put(struct kv *kv, struct bytes key, struct bytes value) {
        return kv_put(count_call(kv), key, value);
}

static int counted_remove(struct kv *kv, struct bytes key) {
        return kv_remove(count_call(kv), key);
}

static void copy_records(struct shelf *shelf, struct row_scan scan) {
        struct record record;

        while (records_next(&shelf->rows, &scan, &record))
                records_put(&shelf->cache, &record.key, record.value);
}

static void drop_records(struct shelf *shelf, struct row_scan scan) {
        struct record record;

        while (records_next(&shelf->cache, &scan, &record))
                records_remove(&shelf->cache, &record.key);
}

struct shelf *shelf_new(uint64_t seed) {
        static const struct loop_operations loop = { .wall_time = wall_time, .random = draw };
        static const struct blob_store_operations blobs = { .read = read_blob };
        static const struct kv_operations counter = { counted_get, counted_seek, counted_put, counted_remove };
        struct shelf *shelf = NEW(struct shelf);

        *shelf = (struct shelf){ { &loop }, { &blobs }, { &counter }, { seed } };
        shelf->store = kv_buffer_new(NULL);
        shelf->cache_store = kv_buffer_new(NULL);
        shelf->rows = rows_of(&shelf->counter, VOLUME_NONE);
        volume_select(&shelf->rows, &shelf->loop, "main");

        shelf->cache = rows_of(kv_buffer_view(shelf->cache_store), shelf->rows.volume);
        shelf->cache_commit = 1;
        copy_records(shelf, records_of_volume(&shelf->rows));
        return shelf;
}

void shelf_free(struct shelf *shelf) {
        ARRAY_FOREACH (chunk, &shelf->chunks)
                payload_unref(*chunk);
        free(shelf->chunks.items);
        applied_release(&shelf->applied);
        rows_release(&shelf->rows);
        rows_release(&shelf->cache);
        kv_buffer_free(shelf->store);
        kv_buffer_free(shelf->cache_store);
        free(shelf);
}

struct rows *shelf_rows(struct shelf *shelf) {
        return &shelf->rows;
}

uint64_t shelf_store_calls(const struct shelf *shelf) {
        return shelf->calls;
}

/* Of the rows whose keys start with prefix. */
static uint64_t checksum_of(struct kv_buffer *store, const struct row_key *prefix) {
        struct row_scan scan = row_scan_of(prefix);
        struct kv_pair pair;
        uint64_t sum = 0;

        while (kv_seek(kv_buffer_view(store), row_key_bytes(&scan.next), row_key_bytes(&scan.last), &pair) > 0) {
                sum = checksum(checksum(sum, pair.key), pair.value);
                scan.next.size = 0;
                row_key_add(&scan.next, pair.key.data, pair.key.size);
                row_key_add(&scan.next, "", 1);
        }
        return sum;
}

uint64_t shelf_checksum(struct shelf *shelf) {
        return checksum_of(shelf->store, &(struct row_key){ 0 });
}

struct extent shelf_put_chunk(struct shelf *shelf, uint64_t offset, struct bytes data) {
        struct volume volume = volume_get(&shelf->rows);
        struct extent extent = { offset, data.size, EXTENT_CHUNK, 0, data.size };
        struct indexed_chunk chunk = {
                data.size, { shelf->chunks.count, { PACK_HEADER_SIZE, sizeof(extent.chunk) + data.size } }
        };

        extent.chunk = chunk_id_of(&volume.keys, data);
        chunk_index_put(&shelf->rows, &extent.chunk, &chunk);
        ARRAY_APPEND(&shelf->chunks, payload_copy(data));
        return extent;
}

char *shelf_read(struct shelf *shelf, struct object_id file) {
        struct inode inode = { 0 };
        struct extent extent;

        assert_true(records_get_inode(&shelf->rows, file, &inode));
        char *content = memory_zeroed(inode.size + 1, 1);
        for (uint64_t offset = 0; records_find_extent(&shelf->rows, file, offset, &extent);) {
                CLEANUP(payload_unref) struct payload *chunk = NULL;

                assert_ok(chunk_index_read(&shelf->rows, &shelf->blobs, &extent.chunk, &chunk));
                memcpy(content + extent.offset, payload_data(chunk) + extent.source_offset, extent.length);
                offset = extent_end(&extent);
        }
        return content;
}

const struct applied *shelf_apply(struct shelf *shelf, const char *client, const struct transaction *transaction) {
        struct commit_setting setting = { client, SHELF_TIME, chance_next(&shelf->chance), &shelf->blobs };

        apply_transaction(&shelf->rows, &setting, transaction, &shelf->applied);
        assert_ok(shelf->rows.error);
        return &shelf->applied;
}

/* What the cache forgets it fetches again, once it has reached the head. */
static void learn(struct shelf *shelf, struct bytes items, struct writer *forgotten) {
        struct reader rest = reader_of(items);
        struct object_id announced = OBJECT_NONE;

        while (reader_more(&rest)) {
                struct batch_item item = read_batch_item(&rest);
                struct inode inode;

                if (item.action == BATCH_COVER_OBJECT) {
                        assert_false(records_get_inode(&shelf->cache, item.key.object, &inode));
                        announced = item.key.object;
                } else if (item.action == BATCH_PUT) {
                        assert_true(object_equal(item.key.object, announced) ||
                                    records_get_inode(&shelf->cache, item.key.object, &inode));
                        records_put(&shelf->cache, &item.key, item.value);
                } else if (item.action == BATCH_DELETE) {
                        records_remove(&shelf->cache, &item.key);
                } else {
                        assert_int_equal(item.action, BATCH_FORGET);
                        write_record_key(forgotten, &item.key);
                }
        }
        assert_ok(reader_finish(&rest));
}

void shelf_verify(struct shelf *shelf) {
        SCOPED(writer_release) struct writer items = { 0 }, forgotten = { 0 };
        struct volume_state state = volume_get_state(&shelf->rows);
        struct row_key records = rows_key(&shelf->rows, TABLE_RECORD);

        assert_int_equal(check_volume(&shelf->rows), 0);

        if (shelf->cache_commit < state.horizon) {
                drop_records(shelf, records_of_volume(&shelf->cache));
                copy_records(shelf, records_of_volume(&shelf->rows));
                shelf->cache_commit = state.head.commit;
        }
        while (shelf->cache_commit < state.head.commit) {
                items.size = 0;
                shelf->cache_commit =
                        commit_log_read_page(&shelf->rows, shelf->cache_commit, state.head.commit, &items).commit;
                assert_ok(shelf->rows.error);
                learn(shelf, writer_bytes(&items), &forgotten);
        }
        for (struct reader rest = reader_of(writer_bytes(&forgotten)); reader_more(&rest);) {
                struct record_key key = read_record_key(&rest);

                drop_records(shelf, records_of_kind(&shelf->cache, key.object, key.kind, 0));
                copy_records(shelf, records_of_kind(&shelf->rows, key.object, key.kind, 0));
        }

        assert_ok(shelf->rows.error);
        assert_ok(shelf->cache.error);
        assert_int_equal(checksum_of(shelf->cache_store, &records), checksum_of(shelf->store, &records));
}
