#include "server/content_copy.h"

#include "server/history.h"
#include "server/records.h"

struct copying {
        struct draft *draft;
        struct draft_object *file;
        struct rows *content; /* in which source has the version; changes of the draft do not show in it */
        struct object_id source;
        struct before_image *image; /* NULL for a new file */
};

static void remove_surplus(const struct copying *copying) {
        struct rows *rows = &copying->draft->rows;
        struct row_scan scan = records_of_kind(rows, copying->file->id, RECORD_EXTENT, 0);
        struct record record;
        struct bytes wanted;

        while (records_next(rows, &scan, &record)) {
                struct record_key key = { copying->source, RECORD_EXTENT, record.key.position };
                struct extent old = record_extent(record.value);

                if (records_get(copying->content, &key, &wanted) && bytes_equal(wanted, record.value))
                        continue;
                before_image_add(copying->image, key.position, &old);
                draft_remove(copying->draft, &record.key);
        }
}

/* Gives the bytes that are not holes. */
static uint64_t add_lacking(const struct copying *copying) {
        struct row_scan scan = records_of_kind(copying->content, copying->source, RECORD_EXTENT, 0);
        struct rows *rows = &copying->draft->rows;
        uint64_t allocated = 0;
        struct record record;
        struct bytes present;

        while (records_next(copying->content, &scan, &record)) {
                struct record_key key = { copying->file->id, RECORD_EXTENT, record.key.position };

                allocated += record_extent(record.value).length;
                if (records_get(rows, &key, &present))
                        continue;
                if (copying->image)
                        before_image_add(copying->image, key.position, NULL);
                draft_put(copying->draft, &key, record.value);
        }
        return allocated;
}

bool content_copy(struct draft *draft, struct draft_object *file, struct object_id source,
                  const struct inode *version) {
        CLEANUP(kv_buffer_free) struct kv_buffer *scratch = kv_buffer_new(draft->stored->kv);
        SCOPED(rows_release) struct rows content = rows_of(kv_buffer_view(scratch), draft->rows.volume);
        struct copying copying = { draft, file, &content, source };
        struct before_image image;
        struct inode now;

        bool known =
                records_get_inode(&content, source, &now) && (version_equal(now.data_version, version->data_version) ||
                                                              history_rewind(&content, source, version->data_version));
        rows_fail(&draft->rows, content.error);
        if (!known)
                return false;

        if (!file->is_new) {
                image = before_image_begin(&draft->rows, file->id, &file->inode, draft_commit_number(draft));
                copying.image = &image;
                remove_surplus(&copying);
        }
        file->inode.allocated = add_lacking(&copying);
        if (copying.image)
                before_image_end(copying.image);
        rows_fail(&draft->rows, content.error);

        file->inode.size = version->size;
        file->inode.data_version = draft->transaction;
        file->inode.mtime = file->inode.ctime = draft->setting.time;
        file->changed = true;
        return true;
}
