#include "server/commit_log.h"

#include <errno.h>

#include "common/kv_buffer.h"

/* A row of items ends with the item that takes it to this size. */
#define PART_SIZE_TARGET (32 * KIB)

/* A page takes in no further commit that could bring it over the first size, nor once it has read the second. */
#define PAGE_SIZE_TARGET (512 * KIB)
#define PAGE_INPUT_MAX (4 * MIB)

static struct row_key key_of(const struct rows *rows, uint64_t commit, uint64_t part) {
        struct row_key key = rows_key(rows, TABLE_LOG);

        row_key_add_number(&key, commit);
        row_key_add_number(&key, part);
        return key;
}

/* Reads an item, and gives its encoding. */
static struct bytes take_item(struct reader *items, struct batch_item *ret) {
        struct bytes before = items->rest;

        *ret = read_batch_item(items);
        return bytes_of(before.data, items->failed ? 0 : before.size - items->rest.size);
}

static struct bytes take_part(struct reader *items) {
        struct bytes part = bytes_of(items->rest.data, 0);
        struct batch_item item;

        if (items->rest.size <= PART_SIZE_TARGET)
                return read_span(items, items->rest.size);
        while (reader_more(items) && part.size < PART_SIZE_TARGET)
                part.size += take_item(items, &item).size;
        return part;
}

void commit_log_append(struct rows *rows, const struct commit_header *header, struct bytes items) {
        struct row_key key = key_of(rows, header->cursor.commit, 0);
        struct writer *value = rows_value(rows);
        struct reader rest = reader_of(items);

        write_u64(value, header->cursor.tag);
        write_timestamp(value, header->time);
        write_version(value, header->transaction);
        write_u32(value, (uint32_t) items.size);
        if (header->client[0] != '\0') {
                write_row_label(value, header->client);
                if (header->novel)
                        write_u8(value, true);
        }
        rows_put_value(rows, &key);

        for (uint64_t part = 1; reader_more(&rest); part++) {
                key = key_of(rows, header->cursor.commit, part);
                rows_put(rows, &key, take_part(&rest));
        }
        rows_decoded(rows, &rest);
}

bool commit_log_get(struct rows *rows, uint64_t commit, struct commit_header *ret) {
        struct row_key key = key_of(rows, commit, 0);
        struct reader value;

        if (!rows_get(rows, &key, &value))
                return false;

        *ret = (struct commit_header){ .cursor = { commit, read_u64(&value) } };
        ret->time = read_timestamp(&value);
        ret->transaction = read_version(&value);
        ret->items_size = read_u32(&value);
        reader_require(&value, ret->items_size <= COMMIT_ITEMS_SIZE_MAX);
        if (reader_more(&value))
                read_row_label(&value, ret->client);
        if (reader_more(&value))
                ret->novel = read_bool(&value);
        return rows_decoded(rows, &value);
}

size_t commit_log_drop_items(struct rows *rows, uint64_t commit) {
        struct reader value;

        for (size_t dropped = 0;; dropped++) {
                struct row_key key = key_of(rows, commit, dropped + 1);

                if (!rows_get(rows, &key, &value))
                        return dropped;
                rows_remove(rows, &key);
        }
}

static bool require_header(struct rows *rows, uint64_t commit, struct commit_header *ret) {
        if (commit_log_get(rows, commit, ret))
                return true;
        rows_fail(rows, -EUCLEAN);
        return false;
}

void commit_log_read_items(struct rows *rows, const struct commit_header *header, struct writer *items) {
        size_t end = items->size + header->items_size;

        for (uint64_t part = 1; items->size < end; part++) {
                struct row_key key = key_of(rows, header->cursor.commit, part);
                struct reader value;

                if (!rows_get(rows, &key, &value) || value.rest.size > end - items->size) {
                        rows_fail(rows, -EUCLEAN);
                        return;
                }
                write_raw(items, value.rest.data, value.rest.size);
        }
}

/* Replaces what items holds. */
static void read_sifted(struct rows *rows, const struct commit_header *header, const struct commit_sieve *sieve,
                        struct writer *items) {
        items->size = 0;
        if (sieve && sieve->skips(sieve->context, header))
                return;
        commit_log_read_items(rows, header, items);
        if (sieve && rows->error == 0)
                sieve->sift(sieve->context, header, items);
}

/* The latest item for each record. An object's announcement sorts before its records, and the forgetting of a kind
 * after that kind's: in that order they have the effect that they would have had one by one, since an object is
 * announced once, and a forgetting is always of a whole kind. */
struct page {
        struct rows latest;
        size_t size;
};

static struct row_key rank_of(const struct batch_item *item) {
        struct row_key key = { 0 };

        row_key_add_number(&key, item->key.object.value);
        key.bytes[key.size++] = item->action == BATCH_COVER_OBJECT ? 0 : item->key.kind;
        key.bytes[key.size++] = item->action == BATCH_FORGET;
        row_key_add_number(&key, item->key.position);
        return key;
}

static void page_add(struct page *page, struct rows *rows, struct bytes items) {
        struct reader rest = reader_of(items), earlier;
        struct batch_item item;

        while (reader_more(&rest)) {
                struct bytes encoded = take_item(&rest, &item);
                struct row_key key = rank_of(&item);

                if (rows_get(&page->latest, &key, &earlier))
                        page->size -= earlier.rest.size;
                rows_put(&page->latest, &key, encoded);
                page->size += encoded.size;
        }
        rows_decoded(rows, &rest);
}

static void page_write(struct page *page, struct writer *items) {
        struct row_scan scan = row_scan_from(&(struct row_key){ 0 }, 0);

        while (rows_next(&page->latest, &scan, rank_of(&(struct batch_item){ 0 }).size))
                write_raw(items, scan.value.rest.data, scan.value.rest.size);
}

static struct cursor coalesce(struct rows *rows, struct commit_header header, uint64_t head,
                              const struct commit_sieve *sieve, struct writer *items) {
        CLEANUP(kv_buffer_free) struct kv_buffer *buffer = kv_buffer_new(NULL);
        SCOPED(writer_release) struct writer input = { 0 };
        struct page page = { rows_of(kv_buffer_view(buffer), VOLUME_NONE) };
        struct cursor last;
        size_t input_size = 0;

        do {
                read_sifted(rows, &header, sieve, &input);
                page_add(&page, rows, writer_bytes(&input));
                input_size += header.items_size + sizeof(header);
                last = header.cursor;
        } while (last.commit < head && input_size < PAGE_INPUT_MAX && require_header(rows, last.commit + 1, &header) &&
                 page.size + header.items_size <= PAGE_SIZE_TARGET);

        page_write(&page, items);
        return last;
}

struct cursor commit_log_sift_page(struct rows *rows, uint64_t from, uint64_t head, const struct commit_sieve *sieve,
                                   struct writer *items) {
        SCOPED(writer_release) struct writer input = { 0 };
        struct commit_header first;

        if (!require_header(rows, from + 1, &first))
                return (struct cursor){ 0 };
        if (first.cursor.commit < head && first.items_size < PAGE_SIZE_TARGET)
                return coalesce(rows, first, head, sieve, items);

        read_sifted(rows, &first, sieve, &input);
        write_raw(items, input.data, input.size);
        return first.cursor;
}

struct cursor commit_log_read_page(struct rows *rows, uint64_t from, uint64_t head, struct writer *items) {
        return commit_log_sift_page(rows, from, head, NULL, items);
}
