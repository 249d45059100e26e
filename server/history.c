#include "server/history.h"

#include <errno.h>

#include "common/kv_buffer.h"
#include "server/outcomes.h"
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

/* The number of the commit, and of the part, follow the file's id. */
#define IMAGE_KEY_TAIL_SIZE (2 * sizeof(uint64_t))

struct step {
        uint64_t position;
        bool has_extent;
        struct extent extent;
};

static struct step read_step(struct reader *part) {
        struct step step = { read_u64(part) };

        step.has_extent = read_bool(part);
        if (step.has_extent)
                step.extent = read_extent(part);
        return step;
}

/* Of the row that a scan is at. */
static struct reader steps_of(const struct row_scan *scan, struct bytes value) {
        struct reader part = reader_of(value);

        if (row_key_number(scan->rest.data + scan->rest.size - sizeof(uint64_t)) == 0)
                read_inode(&part);
        return part;
}

/* Of all that was noted about a position since a version, the first is what the version had there. */
static bool is_first_at(struct rows *seen, uint64_t position) {
        struct row_key mark = { 0 };
        struct reader value;

        row_key_add_number(&mark, position);
        if (rows_get(seen, &mark, &value))
                return false;
        rows_put(seen, &mark, row_key_bytes(&mark));
        return true;
}

static void undo_part(struct rows *rows, struct rows *undone, struct object_id file, struct reader *part) {
        while (reader_more(part)) {
                struct step step = read_step(part);
                struct record_key key = { file, RECORD_EXTENT, step.position };

                if (!is_first_at(undone, step.position))
                        continue;
                if (step.has_extent) {
                        struct writer *old = rows_value(rows);
                        write_extent(old, &step.extent);
                        records_put(rows, &key, writer_bytes(old));
                } else {
                        records_remove(rows, &key);
                }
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
        while (rows_next(rows, &scan, IMAGE_KEY_TAIL_SIZE)) {
                /* A copy, since undoing changes the view from which the value is borrowed. */
                CLEANUP(payload_unref) struct payload *copy = payload_copy(scan.value.rest);
                struct reader part = steps_of(&scan, payload_bytes(copy));

                undo_part(rows, &undone, file, &part);
        }
        return true;
}

struct row_scan history_of_volume(const struct rows *rows) {
        struct row_key prefix = rows_key(rows, TABLE_BEFORE_IMAGE);

        return row_scan_of(&prefix);
}

struct row_scan history_of_file(const struct rows *rows, struct object_id file) {
        struct row_key prefix = rows_object_key(rows, TABLE_BEFORE_IMAGE, file);
        struct row_scan scan = row_scan_of(&prefix);

        /* So that its rows look as they do in a scan of the volume. */
        scan.prefix_size -= sizeof(file.value);
        return scan;
}

static bool next_part(struct rows *rows, struct row_scan *scan) {
        return rows_next(rows, scan, sizeof(uint64_t) + IMAGE_KEY_TAIL_SIZE);
}

bool history_next_extents(struct rows *rows, struct row_scan *scan,
                          void (*visit)(void *context, struct object_id file, const struct extent *extent),
                          void *context) {
        if (!next_part(rows, scan))
                return false;

        struct object_id file = { row_key_number(scan->rest.data) };
        struct reader part = steps_of(scan, scan->value.rest);
        while (reader_more(&part)) {
                struct step step = read_step(&part);
                if (step.has_extent && !part.failed)
                        visit(context, file, &step.extent);
        }
        return rows_decoded(rows, &part);
}

struct old_versions history_list(struct rows *rows, struct object_id file) {
        struct old_versions versions = { 0 };
        uint64_t earliest = 1; /* stands in for the commit of a version that was made in commits which were lost */

        for (struct row_scan scan = history_of_file(rows, file); next_part(rows, &scan);) {
                if (row_key_number(scan.rest.data + IMAGE_KEY_TAIL_SIZE) != 0)
                        continue;

                struct old_version version = { read_inode(&scan.value),
                                               .ended = row_key_number(scan.rest.data + sizeof(uint64_t)) };
                rows_fail(rows, scan.value.failed ? -EUCLEAN : 0);
                version.made = outcomes_commit_of(rows, version.inode.data_version);
                version.made = MAX(version.made, earliest);
                earliest = version.ended;
                ARRAY_APPEND(&versions.all, version);
        }
        return versions;
}

void old_versions_release(struct old_versions *versions) {
        free(versions->all.items);
}

/* Removes a version's rows. Those of its steps that are the first at their position go into heir, unless that is NULL.
 */
static void dissolve(struct rows *rows, struct object_id file, const struct old_version *version, struct rows *seen,
                     struct before_image *heir) {
        struct row_key prefix = rows_object_key(rows, TABLE_BEFORE_IMAGE, file);
        SCOPED(writer_release) struct writer steps = { 0 };
        uint64_t parts = 0;

        /* All are taken out first, as heir may write the same keys. */
        row_key_add_number(&prefix, version->ended);
        for (struct row_scan scan = row_scan_of(&prefix); rows_next(rows, &scan, sizeof(uint64_t));) {
                struct bytes part = steps_of(&scan, scan.value.rest).rest;
                struct row_key key = prefix;

                if (heir)
                        write_raw(&steps, part.data, part.size);
                row_key_add_number(&key, parts++);
                rows_remove(rows, &key);
        }

        struct reader rest = reader_of(writer_bytes(&steps));
        while (heir && reader_more(&rest)) {
                struct step step = read_step(&rest);
                if (is_first_at(seen, step.position))
                        before_image_add(heir, step.position, step.has_extent ? &step.extent : NULL);
        }
        rows_decoded(rows, &rest);
}

static void forget(struct rows *rows, struct object_id file, const struct old_version *version) {
        struct row_key key = superseded_key(rows, file, version->inode.data_version);
        struct reader value;

        if (rows_get(rows, &key, &value) && read_u64(&value) == version->ended)
                rows_remove(rows, &key);
}

/* The way back to a version leads through all later ones, so it takes over the steps of those that go. */
static void absorb(struct rows *rows, struct object_id file, const struct old_version versions[], size_t count) {
        CLEANUP(kv_buffer_free) struct kv_buffer *positions = kv_buffer_new(NULL);
        SCOPED(rows_release) struct rows seen = rows_of(kv_buffer_view(positions), VOLUME_NONE);
        struct before_image heir = { rows, file, versions[0].ended };

        write_inode(&heir.part, &versions[0].inode);
        for (size_t i = 0; i < count; i++) {
                dissolve(rows, file, &versions[i], &seen, &heir);
                if (i > 0)
                        forget(rows, file, &versions[i]);
        }
        before_image_end(&heir);
}

void history_keep_only(struct rows *rows, struct object_id file, const struct old_versions *versions,
                       const bool kept[]) {
        const struct old_version *all = versions->all.items;
        size_t count = versions->all.count, i = 0;

        for (; i < count && !(kept && kept[i]); i++) {
                dissolve(rows, file, &all[i], NULL, NULL);
                forget(rows, file, &all[i]);
        }
        for (size_t end; i < count; i = end) {
                for (end = i + 1; end < count && !kept[end];)
                        end++;
                if (end - i > 1)
                        absorb(rows, file, &all[i], end - i);
        }
}
