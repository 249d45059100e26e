#include "server/history.h"

#include "common/kv_buffer.h"
#include "server/records.h"

#define PART_SIZE_TARGET (32 * KIB)

static struct row_key superseded_key(const struct rows *rows, struct object_id file, struct version version) {
        struct row_key key = rows_object_key(rows, TABLE_SUPERSEDED, file);

        row_key_add(&key, &version, sizeof(version));
        return key;
}

static void store_part(struct before_image *image) {
        struct row_key key = rows_object_key(image->rows, TABLE_BEFORE_IMAGE, image->file);

        row_key_add_number(&key, image->commit);
        row_key_add_number(&key, image->parts++);
        rows_put(image->rows, &key, writer_bytes(&image->part));
        image->part.size = 0;
}

struct before_image before_image_begin(struct rows *rows, struct object_id file, const struct inode *inode,
                                       uint64_t commit) {
        struct row_key key = superseded_key(rows, file, inode->data_version);
        struct before_image image = { rows, file, commit };

        write_u64(rows_value(rows), commit);
        rows_put_value(rows, &key);
        write_inode(&image.part, inode);
        return image;
}

void before_image_add(struct before_image *image, uint64_t position, const struct extent *old) {
        if (image->part.size >= PART_SIZE_TARGET)
                store_part(image);

        write_u64(&image->part, position);
        write_u8(&image->part, old != NULL);
        if (old)
                write_extent(&image->part, old);
}

void before_image_end(struct before_image *image) {
        store_part(image);
        writer_release(&image->part);
}

/* Of all that was noted about a position since the version, the first is what the version had there. */
static void undo_part(struct rows *rows, struct rows *undone, struct object_id file, struct reader *part) {
        while (reader_more(part)) {
                struct record_key key = { file, RECORD_EXTENT, read_u64(part) };
                struct writer *old = rows_value(rows);
                struct row_key mark = { 0 };
                struct reader seen;

                if (read_bool(part)) {
                        struct extent extent = read_extent(part);
                        write_extent(old, &extent);
                }

                row_key_add_number(&mark, key.position);
                if (rows_get(undone, &mark, &seen))
                        continue;
                rows_put(undone, &mark, row_key_bytes(&mark));

                if (old->size > 0)
                        records_put(rows, &key, writer_bytes(old));
                else
                        records_remove(rows, &key);
        }
        rows_decoded(rows, part);
}

bool history_rewind(struct rows *rows, struct object_id file, struct version version) {
        CLEANUP(kv_buffer_free) struct kv_buffer *positions = kv_buffer_new(NULL);
        SCOPED(rows_release) struct rows undone = rows_of(kv_buffer_view(positions), VOLUME_NONE);
        struct row_key key = superseded_key(rows, file, version);
        struct row_key images = rows_object_key(rows, TABLE_BEFORE_IMAGE, file);
        struct reader value;

        if (!rows_get(rows, &key, &value))
                return false;

        struct row_scan scan = row_scan_from(&images, read_u64(&value));
        rows_decoded(rows, &value);
        while (rows_next(rows, &scan, 2 * sizeof(uint64_t))) {
                /* A copy, since undoing changes the view from which the value is borrowed. */
                CLEANUP(payload_unref) struct payload *copy = payload_copy(scan.value.rest);
                struct reader part = reader_of(payload_bytes(copy));

                if (row_key_number(scan.rest.data + sizeof(uint64_t)) == 0)
                        read_inode(&part);
                undo_part(rows, &undone, file, &part);
        }
        return true;
}
