#include "devices/cache_index.h"

#include <endian.h>
#include <errno.h>

#define PACK_KEY_SIZE (1 + 8 + 1)
#define MEMBER_KEY_SIZE (PACK_KEY_SIZE + 4)
#define CHUNK_KEY_SIZE (1 + sizeof(struct chunk_id))

struct key {
        uint8_t data[CHUNK_KEY_SIZE];
        size_t size;
};

static struct bytes key_bytes(const struct key *key) {
        return bytes_of(key->data, key->size);
}

static struct key chunk_key(const struct chunk_id *id) {
        struct key key = { { CACHE_ROW_CHUNK }, CHUNK_KEY_SIZE };
        memcpy(key.data + 1, id->bytes, sizeof(id->bytes));
        return key;
}

static struct key used_key(const struct chunk_id *id) {
        struct key key = chunk_key(id);
        key.data[0] = CACHE_ROW_USED;
        return key;
}

static struct key pack_key(struct pack_name name) {
        struct key key = { { CACHE_ROW_PACK }, PACK_KEY_SIZE };
        uint64_t number = htobe64(name.number);
        memcpy(key.data + 1, &number, sizeof(number));
        key.data[PACK_KEY_SIZE - 1] = name.kind;
        return key;
}

static struct key member_key(struct pack_name pack, uint32_t offset) {
        struct key key = pack_key(pack);
        uint32_t ordered = htobe32(offset);
        key.data[0] = CACHE_ROW_MEMBER;
        memcpy(key.data + PACK_KEY_SIZE, &ordered, sizeof(ordered));
        key.size = MEMBER_KEY_SIZE;
        return key;
}

static void write_pack_name(struct writer *writer, struct pack_name name) {
        write_u64(writer, name.number);
        write_u8(writer, name.kind);
}

static struct pack_name read_pack_name(struct reader *reader) {
        struct pack_name name = { .number = read_u64(reader) };
        name.kind = read_choice(reader, PACK_FILLED, PACK_KEPT);
        return name;
}

static int finish_row(const struct reader *reader) {
        return reader_finish(reader) < 0 ? -EUCLEAN : 1;
}

/* Reads the first row from *first up to last, and moves *first past it. */
static int next_row(struct kv *index, struct key *first, const struct key *last, struct reader *ret) {
        struct kv_pair row;

        int r = kv_seek(index, key_bytes(first), key_bytes(last), &row);
        if (r <= 0)
                return r;
        if (row.key.size != last->size)
                return -EUCLEAN;
        memcpy(first->data, row.key.data, row.key.size);
        first->data[row.key.size] = 0;
        first->size = row.key.size + 1;
        *ret = reader_of(row.value);
        return 1;
}

static const struct key head_key = { { CACHE_ROW_HEAD }, 1 };

int cache_index_get_head(struct kv *index, struct index_head *ret) {
        struct reader reader = {};
        int r = kv_get(index, key_bytes(&head_key), &reader.rest);
        if (r <= 0)
                return r;
        ret->device.value = read_u64(&reader);
        ret->log.file = read_u64(&reader);
        ret->log.offset = read_u32(&reader);
        ret->log.size = read_u64(&reader);
        ret->log.checkpoint_size = read_u64(&reader);
        ret->log.falls_short = read_bool(&reader);
        return finish_row(&reader);
}

int cache_index_put_head(struct kv *index, const struct index_head *head) {
        SCOPED(writer_release) struct writer value = {};
        write_u64(&value, head->device.value);
        write_u64(&value, head->log.file);
        write_u32(&value, head->log.offset);
        write_u64(&value, head->log.size);
        write_u64(&value, head->log.checkpoint_size);
        write_u8(&value, head->log.falls_short);
        return kv_put(index, key_bytes(&head_key), writer_bytes(&value));
}

void pack_table_release(struct pack_table *table) {
        free(table->items);
        *table = (struct pack_table){};
}

uint64_t pack_table_size(const struct pack_table *table) {
        uint64_t size = 0;
        ARRAY_FOREACH (row, table)
                size += row->size;
        return size;
}

static int decode_pack_row(struct reader *reader, struct pack_row *ret) {
        *ret = (struct pack_row){ .name = read_pack_name(reader) };
        ret->size = read_u32(reader);
        ret->growing = read_bool(reader);
        ret->proven = read_bool(reader);
        ret->turn = read_u64(reader);
        return finish_row(reader);
}

int cache_index_get_pack(struct kv *index, struct pack_name name, struct pack_row *ret) {
        struct key key = pack_key(name);
        struct reader reader = {};

        int r = kv_get(index, key_bytes(&key), &reader.rest);
        return r <= 0 ? r : decode_pack_row(&reader, ret);
}

int cache_index_list_packs(struct kv *index, struct pack_table *ret) {
        struct key first = pack_key((struct pack_name){}), last = pack_key((struct pack_name){ UINT64_MAX, PACK_KEPT });
        struct pack_table table = {};
        struct reader reader;
        int r;

        while ((r = next_row(index, &first, &last, &reader)) > 0) {
                struct pack_row row;
                r = decode_pack_row(&reader, &row);
                if (r < 0)
                        break;
                ARRAY_APPEND(&table, row);
        }
        if (r < 0) {
                pack_table_release(&table);
                return r;
        }
        *ret = table;
        return 0;
}

int cache_index_put_pack(struct kv *index, const struct pack_row *row) {
        SCOPED(writer_release) struct writer value = {};
        struct key key = pack_key(row->name);

        write_pack_name(&value, row->name);
        write_u32(&value, row->size);
        write_u8(&value, row->growing);
        write_u8(&value, row->proven);
        write_u64(&value, row->turn);
        return kv_put(index, key_bytes(&key), writer_bytes(&value));
}

static int remove_member(struct kv *index, struct pack_name pack, const struct packed_chunk *chunk) {
        struct key key = member_key(pack, chunk->place.offset);
        struct chunk_location location;

        int r = cache_index_find_chunk(index, &chunk->id, &location);
        if (r > 0 && pack_name_compare(location.pack, pack) == 0)
                r = cache_index_forget_chunk(index, &chunk->id);
        return r < 0 ? r : kv_remove(index, key_bytes(&key));
}

int cache_index_remove_pack(struct kv *index, struct pack_name name) {
        SCOPED(chunk_list_release) struct chunk_list members = {};
        struct key key = pack_key(name);

        int r = cache_index_list_chunks(index, name, &members);
        for (size_t i = 0; r >= 0 && i < members.count; i++)
                r = remove_member(index, name, &members.items[i]);
        return r < 0 ? r : kv_remove(index, key_bytes(&key));
}

int cache_index_find_chunk(struct kv *index, const struct chunk_id *id, struct chunk_location *ret) {
        struct key key = chunk_key(id);
        struct reader reader = {};

        int r = kv_get(index, key_bytes(&key), &reader.rest);
        if (r <= 0)
                return r;
        ret->pack = read_pack_name(&reader);
        ret->place = read_chunk_place(&reader);
        return finish_row(&reader);
}

int cache_index_put_chunk(struct kv *index, struct pack_name pack, const struct packed_chunk *chunk) {
        SCOPED(writer_release) struct writer value = {};
        struct key key = chunk_key(&chunk->id);

        write_pack_name(&value, pack);
        write_chunk_place(&value, &chunk->place);
        int r = kv_put(index, key_bytes(&key), writer_bytes(&value));
        if (r < 0)
                return r;

        /* With these, a pack's rows can go even when the pack can no longer be read. */
        key = member_key(pack, chunk->place.offset);
        value.size = 0;
        write_chunk_id(&value, &chunk->id);
        write_chunk_place(&value, &chunk->place);
        return kv_put(index, key_bytes(&key), writer_bytes(&value));
}

int cache_index_forget_chunk(struct kv *index, const struct chunk_id *id) {
        struct key key = chunk_key(id);

        int r = kv_remove(index, key_bytes(&key));
        return r < 0 ? r : cache_index_set_used(index, id, false);
}

int cache_index_was_used(struct kv *index, const struct chunk_id *id) {
        struct key key = used_key(id);
        struct bytes value;

        return kv_get(index, key_bytes(&key), &value);
}

int cache_index_set_used(struct kv *index, const struct chunk_id *id, bool used) {
        struct key key = used_key(id);

        return used ? kv_put(index, key_bytes(&key), bytes_of_string("")) : kv_remove(index, key_bytes(&key));
}

void chunk_list_release(struct chunk_list *chunks) {
        free(chunks->items);
        *chunks = (struct chunk_list){};
}

int cache_index_list_chunks(struct kv *index, struct pack_name pack, struct chunk_list *chunks) {
        struct key first = member_key(pack, 0), last = member_key(pack, UINT32_MAX);
        struct reader reader;
        int r;

        while ((r = next_row(index, &first, &last, &reader)) > 0) {
                struct packed_chunk chunk = { .id = read_chunk_id(&reader) };
                chunk.place = read_chunk_place(&reader);
                if (reader_finish(&reader) < 0)
                        return -EUCLEAN;
                ARRAY_APPEND(chunks, chunk);
        }
        return r;
}

int cache_index_list_live_chunks(struct kv *index, struct pack_name pack, struct chunk_list *chunks) {
        struct chunk_location location;
        size_t live = chunks->count;

        int r = cache_index_list_chunks(index, pack, chunks);
        for (size_t i = live; r >= 0 && i < chunks->count; i++) {
                r = cache_index_find_chunk(index, &chunks->items[i].id, &location);
                if (r > 0 && pack_name_compare(location.pack, pack) == 0 &&
                    location.place.offset == chunks->items[i].place.offset)
                        chunks->items[live++] = chunks->items[i];
        }
        chunks->count = live;
        return MIN(r, 0);
}

int cache_index_add_pack(struct kv *index, struct pack_name name, uint32_t size, const struct chunk_list *chunks) {
        int r = cache_index_put_pack(
                index, &(struct pack_row){ name, size, .proven = name.kind == PACK_KEPT, .turn = name.number });
        for (size_t i = 0; r >= 0 && i < chunks->count; i++)
                r = cache_index_put_chunk(index, name, &chunks->items[i]);
        return r;
}
