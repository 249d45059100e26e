#include "daemon/segments.h"

#include <assert.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <uthash.h>

#include "daemon/journal_entry.h"

struct segment_chunk {
        struct packed_chunk packed;
        struct segment *segment;
        UT_hash_handle hh;
};

typedef ARRAY(uint64_t) number_array;

struct segment_path segment_path_of(uint64_t number) {
        struct segment_path path;
        (void) snprintf(path.text, sizeof(path.text), JOURNAL_FOLDER "/%016" PRIx64 ".pack", number);
        return path;
}

static int collect_number(void *context, const char *name) {
        uint64_t number = strtoull(name, NULL, 16);
        struct segment_path path = segment_path_of(number);
        if (strcmp(path.text + sizeof(JOURNAL_FOLDER), name) == 0)
                ARRAY_APPEND((number_array *) context, number);
        return 0;
}

static int compare_numbers(const void *left, const void *right) {
        uint64_t a = *(const uint64_t *) left, b = *(const uint64_t *) right;
        return (a > b) - (a < b);
}

int segments_list(struct disk *disk, uint64_t **ret, size_t *ret_count) {
        number_array numbers = { 0 };
        int r = disk_list(disk, JOURNAL_FOLDER, collect_number, &numbers);
        if (r < 0) {
                free(numbers.items);
                return r;
        }
        if (numbers.count > 0)
                qsort(numbers.items, numbers.count, sizeof(*numbers.items), compare_numbers);
        *ret = numbers.items;
        *ret_count = numbers.count;
        return 0;
}

int segment_open_pack(struct disk *disk, uint64_t number, struct pack **ret) {
        struct segment_path path = segment_path_of(number);

        /* An unknown version may be a flipped bit too. */
        int r = pack_open(disk, path.text, FILE_UPDATE, ret);
        if (r != -EUCLEAN && r != -EPROTONOSUPPORT)
                return r;

        int mended = pack_mend_header(disk, path.text, PACK_JOURNAL, JOURNAL_ENTRY_SALT_OFFSET);
        if (mended < 0)
                return mended == -EUCLEAN ? r : mended;
        return pack_open(disk, path.text, FILE_UPDATE, ret);
}

bool segment_is_lost(int error) {
        return error == -ENOENT || error == -EUCLEAN;
}

void segments_init(struct segments *segments, struct disk *disk) {
        *segments = (struct segments){ .disk = disk };
        TAILQ_INIT(&segments->list);
}

static void forget_chunks(struct segments *segments, struct segment *segment) {
        ARRAY_FOREACH (each, &segment->chunks) {
                assert(segments->chunks);
                HASH_DEL(segments->chunks, *each);
                free(*each);
        }
        segment->chunks.count = 0;
}

static void segment_free(struct segments *segments, struct segment *segment) {
        forget_chunks(segments, segment);
        TAILQ_REMOVE(&segments->list, segment, link);
        pack_unref(segment->pack);
        free(segment->chunks.items);
        free(segment);
}

void segments_release(struct segments *segments) {
        struct segment *segment, *next;
        TAILQ_FOREACH_SAFE (segment, &segments->list, link, next)
                segment_free(segments, segment);
}

struct segment *segments_add(struct segments *segments, uint64_t number, struct pack *pack) {
        struct segment *segment = NEW(struct segment);
        *segment = (struct segment){ .number = number, .state = SEGMENT_ACTIVE, .pack = pack ? pack_ref(pack) : NULL };
        TAILQ_INSERT_TAIL(&segments->list, segment, link);
        return segment;
}

struct segment *segments_find(struct segments *segments, uint64_t number) {
        struct segment *segment = TAILQ_LAST(&segments->list, segment_list);
        if (segment && segment->number == number)
                return segment;
        TAILQ_FOREACH (segment, &segments->list, link)
                if (segment->number == number)
                        return segment;
        return NULL;
}

static int keep_open(struct segments *segments, struct segment *segment) {
        if (!segment)
                return -ENOENT;
        if (segment->pack)
                return 0;
        return segment_open_pack(segments->disk, segment->number, &segment->pack);
}

void segment_rest(struct segment *segment) {
        if (segment->state != SEGMENT_ACTIVE && !segment->dirty && segment->pins == 0 && segment->chunks.count == 0)
                pack_unref(TAKE(segment->pack));
}

int segments_open(struct segments *segments, uint64_t number, struct pack **ret) {
        struct segment *segment = segments_find(segments, number);
        int r = keep_open(segments, segment);
        if (r < 0)
                return r;
        *ret = pack_ref(segment->pack);
        segment_rest(segment);
        return 0;
}

int segments_pin(struct segments *segments, uint64_t number) {
        struct segment *segment = segments_find(segments, number);
        int r = keep_open(segments, segment);
        if (r < 0)
                return r;
        segment->pins++;
        return 0;
}

void segments_unpin(struct segments *segments, uint64_t number) {
        struct segment *segment = segments_find(segments, number);
        if (--segment->pins == 0 && segment->state == SEGMENT_GONE)
                segment_free(segments, segment);
}

int segments_drop(struct segments *segments, uint64_t number) {
        struct segment *segment = segments_find(segments, number);

        /* Only a cache that failed leaves it here. The server has all of it, and the disk needs the room. */
        int r = disk_remove(segments->disk, segment_path_of(number).text);
        if (r < 0 && r != -ENOENT) {
                segment->state = SEGMENT_FINISHED;
                return r;
        }

        forget_chunks(segments, segment);
        segment->state = SEGMENT_GONE;
        if (segment->pins == 0)
                segment_free(segments, segment);
        return 0;
}

static struct segment_chunk *find_chunk(struct segments *segments, const struct chunk_id *id) {
        struct segment_chunk *chunk;
        HASH_FIND(hh, segments->chunks, id, sizeof(*id), chunk);
        return chunk;
}

static void index_chunk(struct segments *segments, struct segment *segment, const struct packed_chunk *packed) {
        if (find_chunk(segments, &packed->id))
                return;
        struct segment_chunk *chunk = NEW(struct segment_chunk);
        *chunk = (struct segment_chunk){ .packed = *packed, .segment = segment };
        HASH_ADD(hh, segments->chunks, packed.id, sizeof(packed->id), chunk);
        ARRAY_APPEND(&segment->chunks, chunk);
}

static int append_gathers(struct segments *segments, struct segment *segment, const struct gathered_chunk chunks[],
                          size_t count) {
        CLEANUP(free) struct pack_item *items = memory_zeroed(count, sizeof(*items));
        CLEANUP(free) struct chunk_id *ids = memory_zeroed(count, sizeof(*ids));
        size_t used = 0;

        for (size_t i = 0; i < count; i++)
                if (chunks[i].gather && !find_chunk(segments, &chunks[i].id)) {
                        ids[used] = chunks[i].id;
                        items[used++] = (struct pack_item){ PACK_GATHER, .head = payload_bytes(chunks[i].gather) };
                }

        int r = used > 0 ? pack_append(segment->pack, items, used) : 0;
        for (size_t i = 0; r >= 0 && i < used; i++) {
                struct chunk_place place = { items[i].offset, (uint32_t) items[i].head.size, .gathered = true };
                index_chunk(segments, segment, &(struct packed_chunk){ ids[i], place });
        }
        return r;
}

int segments_add_chunks(struct segments *segments, uint64_t number, const struct gathered_chunk chunks[],
                        size_t count) {
        if (count == 0)
                return 0;

        struct segment *segment = segments_find(segments, number);
        int r = keep_open(segments, segment);
        if (r < 0)
                return r;

        r = append_gathers(segments, segment, chunks, count);
        for (size_t i = 0; r >= 0 && i < count; i++) {
                if (find_chunk(segments, &chunks[i].id))
                        continue;
                struct packed_chunk packed = { .id = chunks[i].id };
                r = pack_append_chunk(segment->pack, &packed.id, payload_bytes(chunks[i].data), &packed.place);
                if (r >= 0)
                        index_chunk(segments, segment, &packed);
        }
        segment_rest(segment);
        return r;
}

int segments_load_chunks(struct segments *segments, struct segment *segment) {
        CLEANUP(free) struct packed_chunk *chunks = NULL;
        size_t count = 0;

        int r = keep_open(segments, segment);
        if (r >= 0)
                r = pack_list_chunks(segment->pack, &chunks, &count);
        for (size_t i = 0; r >= 0 && i < count; i++)
                index_chunk(segments, segment, &chunks[i]);
        segment_rest(segment);
        return r;
}

bool segments_find_chunk(struct segments *segments, const struct chunk_id *id, struct pack **ret_pack,
                         struct chunk_place *ret_place) {
        const struct segment_chunk *chunk = find_chunk(segments, id);
        if (!chunk)
                return false;
        *ret_pack = pack_ref(chunk->segment->pack);
        *ret_place = chunk->packed.place;
        return true;
}

bool segments_hold_chunk(struct segments *segments, const struct chunk_id *id) {
        CLEANUP(pack_unref) struct pack *pack = NULL;
        struct chunk_place place;

        return segments_find_chunk(segments, id, &pack, &place);
}
