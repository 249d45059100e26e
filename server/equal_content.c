#include "server/equal_content.h"

#include "server/chunk_index.h"
#include "server/records.h"

/* Every client's commits wait while chunks are read. */
#define READ_PER_FILE_MAX (4 * MIB)
#define READ_PER_COMMIT_MAX (64 * MIB)

/* One of the two files. */
struct side {
        struct rows *rows;
        struct object_id file;
        struct extent run; /* from the offset that is being compared to the end of its extent or hole */
        struct chunk_id loaded;
        struct payload *chunk;
};

static void side_release(struct side *side) {
        payload_unref(side->chunk);
}

static void side_move(struct side *side, uint64_t offset, uint64_t size) {
        struct extent next;
        bool found = records_find_extent(side->rows, side->file, offset, &next);

        if (found && next.offset <= offset)
                side->run = extent_clip(&next, offset, size);
        else
                side->run = (struct extent){ offset, (found ? next.offset : size) - offset, EXTENT_HOLE };
}

/* The bytes of a run that is no hole; NULL if they cannot be had within the limit. */
static const uint8_t *side_read(struct draft *draft, struct side *side, uint64_t limit) {
        if (!side->chunk || !chunk_id_equal(&side->loaded, &side->run.chunk)) {
                payload_unref(TAKE(side->chunk));
                if (draft->compared >= limit ||
                    chunk_index_read(side->rows, draft->setting.blobs, &side->run.chunk, &side->chunk) < 0)
                        return NULL;
                side->loaded = side->run.chunk;
                draft->compared += side->run.source_size;
        }

        struct bytes data = payload_bytes(side->chunk);
        return data.size == side->run.source_size ? data.data + side->run.source_offset : NULL;
}

static bool is_zeros(const uint8_t *data, size_t size) {
        return data && data[0] == 0 && memcmp(data, data + 1, size - 1) == 0;
}

static bool runs_are_equal(struct draft *draft, struct side *a, struct side *b, uint64_t length, uint64_t limit) {
        if (a->run.source == EXTENT_LOST || b->run.source == EXTENT_LOST)
                return false;
        if (a->run.source == EXTENT_HOLE)
                return b->run.source == EXTENT_HOLE || is_zeros(side_read(draft, b, limit), length);
        if (b->run.source == EXTENT_HOLE)
                return is_zeros(side_read(draft, a, limit), length);
        if (chunk_id_equal(&a->run.chunk, &b->run.chunk) && a->run.source_offset == b->run.source_offset)
                return true;

        const uint8_t *left = side_read(draft, a, limit), *right = side_read(draft, b, limit);
        return left && right && memcmp(left, right, length) == 0;
}

bool content_is_equal(struct draft *draft, const struct draft_object *object, struct rows *other, struct object_id file,
                      uint64_t size) {
        SCOPED(side_release) struct side a = { &draft->rows, object->id };
        SCOPED(side_release) struct side b = { other, file };
        uint64_t limit = MIN(draft->compared + READ_PER_FILE_MAX, READ_PER_COMMIT_MAX);

        if (object->inode.size != size)
                return false;

        for (uint64_t offset = 0, length; offset < size; offset += length) {
                side_move(&a, offset, size);
                side_move(&b, offset, size);
                length = MIN(a.run.length, b.run.length);
                if (!runs_are_equal(draft, &a, &b, length, limit))
                        return false;
        }
        return true;
}

static bool targets_are_equal(struct rows *rows, struct object_id a, struct object_id b) {
        struct bytes left, right;

        return records_get(rows, &(struct record_key){ a, RECORD_TARGET, 0 }, &left) &&
               records_get(rows, &(struct record_key){ b, RECORD_TARGET, 0 }, &right) && bytes_equal(left, right);
}

bool objects_are_equal(struct draft *draft, const struct draft_object *a, const struct draft_object *b) {
        if ((a->inode.mode & S_IFMT) != (b->inode.mode & S_IFMT) || is_folder(a))
                return false;
        if (S_ISREG(a->inode.mode))
                return content_is_equal(draft, a, &draft->rows, b->id, b->inode.size);
        if (S_ISLNK(a->inode.mode))
                return targets_are_equal(&draft->rows, a->id, b->id);
        return a->inode.device == b->inode.device;
}
