#include "devices/cache_log.h"

#include <errno.h>

#include "devices/cache_records.h"

/* Of a checkpoint's entries. Damage costs one of them, and no more. */
#define ENTRY_SIZE_TARGET (64 * KIB)
/* A log may be twice its checkpoint and this much more, or a part of a small cache's size. */
#define SLACK_MAX (16 * MIB)
#define SLACK_DIVISOR 32
#define LOG_FILES_MAX 64

static int append_entry(struct cache_store *store, struct pack *file, const struct batch *batch) {
        SCOPED(writer_release) struct writer body = {};

        store->progress++;
        write_batch(&body, batch);
        return pack_append(file, &(struct pack_item){ .type = PACK_METADATA, .head = writer_bytes(&body) }, 1);
}

static int create_file(struct cache_store *store, struct pack_name name, struct pack **ret) {
        /* Packs count from the salt upwards. */
        return cache_packs_create(&store->files.log, name, ~store->salt - name.number, ret);
}

/* The file that earlier bursts of this store left, if it is as they left it; else a new one. */
static int open_end(struct cache_store *store, struct log_state *log, struct pack **ret) {
        CLEANUP(pack_unref) struct pack *file = NULL;

        if (store->log_is_own) {
                int r = cache_packs_open(&store->files.log, (struct pack_name){ log->file, PACK_LOG }, FILE_UPDATE,
                                         &file);
                if (r >= 0 && pack_size(file) == log->offset) {
                        *ret = TAKE(file);
                        return 0;
                }
                log->falls_short = true;
        }

        SCOPED(pack_names_release) struct pack_names files = {};
        int r = cache_store_list(store, &store->files.log, &store->next_log, &files);
        if (r < 0)
                return r;
        store->log_files = files.count + 1;
        log->file = store->next_log++;
        log->offset = 0;
        return create_file(store, (struct pack_name){ log->file, PACK_LOG }, ret);
}

int cache_log_append(struct cache_store *store, struct write_record *const records[], size_t count,
                     struct log_state *log) {
        CLEANUP(pack_unref) struct pack *file = NULL;

        int r = open_end(store, log, &file);
        for (size_t i = 0; r >= 0 && i < count; i++) {
                r = records[i]->kind == WRITE_BATCH ? append_entry(store, file, &records[i]->batch) : 0;
                /* The index still gets it. */
                if (r == -EFBIG) {
                        log->falls_short = true;
                        r = 0;
                }
        }
        if (r >= 0)
                r = pack_sync(file);
        if (r >= 0 && log->offset == 0)
                r = cache_packs_sync(&store->files.log);
        if (r < 0)
                return r;

        log->size += pack_size(file) - log->offset;
        log->offset = pack_size(file);
        store->log_is_own = true;
        return 0;
}

bool cache_log_wants_checkpoint(const struct cache_store *store, const struct log_state *log, uint64_t incoming) {
        uint64_t slack = MIN(SLACK_MAX, store->charter.size / SLACK_DIVISOR);

        return log->falls_short || log->size + incoming > 2 * log->checkpoint_size + slack ||
               store->log_files > LOG_FILES_MAX;
}

static int write_records(struct cache_store *store, struct kv *index, struct pack *file) {
        SCOPED(writer_release) struct writer items = {};
        struct record_key next = { OBJECT_NONE };
        struct standing standing = {};

        int r = cache_records_get_standing(index, &standing);
        if (r >= 0)
                r = append_entry(store, file, &(struct batch){ .to = standing.cursor });

        struct record_source source = { index, standing.epoch };
        for (bool in_object = false, ended = false; r >= 0 && !ended;) {
                if (!in_object) {
                        next = (struct record_key){ next.object, RECORD_INODE };
                        r = cache_records_next_object(index, standing.epoch, next.object, &next.object);
                        ended = r == 0;
                }
                if (r >= 0 && !ended)
                        r = cache_records_export(&source, NULL, &next, RECORD_KIND_LAST, ENTRY_SIZE_TARGET, &items);
                in_object = r > 0;
                if (r >= 0 && items.size > 0 && (ended || items.size >= ENTRY_SIZE_TARGET)) {
                        r = append_entry(store, file,
                                         &(struct batch){ standing.cursor, standing.cursor, writer_bytes(&items) });
                        items.size = 0;
                }
        }
        return r;
}

/* Under another name until it is whole: its first entry drops all that came before. */
static int write_checkpoint(struct cache_store *store, struct kv *index, uint64_t number, uint32_t *ret_size) {
        struct pack_name draft = { number, PACK_DRAFT };
        CLEANUP(pack_unref) struct pack *file = NULL;

        int r = create_file(store, draft, &file);
        if (r < 0)
                return r;
        r = write_records(store, index, file);
        if (r >= 0)
                r = pack_sync(file);
        *ret_size = pack_size(file);
        pack_unref(TAKE(file));

        if (r >= 0)
                r = cache_packs_rename(&store->files.log, draft, (struct pack_name){ number, PACK_LOG });
        if (r < 0)
                (void) cache_packs_remove(&store->files.log, draft);
        return r < 0 ? r : cache_packs_sync(&store->files.log);
}

int cache_log_checkpoint(struct cache_store *store, struct kv *index, struct log_state *log) {
        SCOPED(pack_names_release) struct pack_names earlier = {};
        uint32_t size = 0;

        int r = cache_store_list(store, &store->files.log, &store->next_log, &earlier);
        if (r < 0)
                return r;

        uint64_t number = store->next_log++;
        store->log_is_own = false;
        r = write_checkpoint(store, index, number, &size);
        if (r < 0)
                return r;

        /* One that stays is harmless, and goes with the next checkpoint. */
        ARRAY_FOREACH (name, &earlier)
                (void) cache_packs_remove(&store->files.log, *name);
        *log = (struct log_state){ number, size, size, size };
        store->log_is_own = true;
        store->log_files = 1;
        return 0;
}
