#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>

#include "common/crypto.h"
#include "server/blobs.h"
#include "server/data_folder.h"
#include "server/reserve.h"

#define OPEN_PACKS_MAX 64

struct open_pack {
        uint64_t number;
        struct pack *pack;
        uint64_t last_use;
};

struct pack_blobs {
        struct blob_store interface;
        struct disk *disk;

        /* The adding thread's. A pack is never taken up again, so no crash leaves a torn record before a good one. */
        uint64_t number;
        struct pack *newest;
        ARRAY(struct packed_chunk) chunks; /* in the newest */
        uint64_t full_size;                /* 0 until it is needed */
        bool unsynced, name_unsynced;
        int failure;   /* of a sync since the last flush */
        uint64_t room; /* what may be added before the disk is asked again */

        pthread_mutex_t lock;
        struct open_pack open[OPEN_PACKS_MAX];
        uint64_t uses;
};

struct pack_path {
        char text[sizeof(DATA_FOLDER_PACKS "/0123456789abcdef.pack")];
};

static struct pack_blobs *blobs_of(struct blob_store *store) {
        return CONTAINER_OF(store, struct pack_blobs, interface);
}

static struct pack_path path_of(uint64_t number) {
        struct pack_path path;

        snprintf(path.text, sizeof(path.text), DATA_FOLDER_PACKS "/%016" PRIx64 ".pack", number);
        return path;
}

static uint64_t salt_of(uint64_t number) {
        return checksum(0, bytes_of_string(path_of(number).text));
}

static int open_pack(struct pack_blobs *blobs, uint64_t number, struct pack **ret) {
        return pack_open_with_salt(blobs->disk, path_of(number).text, salt_of(number), ret);
}

/* Gives a reference, or NULL. */
static struct pack *recall_pack(struct pack_blobs *blobs, uint64_t number) {
        struct pack *pack = NULL;

        pthread_mutex_lock(&blobs->lock);
        for (struct open_pack *each = blobs->open; each < blobs->open + OPEN_PACKS_MAX && !pack; each++)
                if (each->pack && each->number == number) {
                        each->last_use = ++blobs->uses;
                        pack = pack_ref(each->pack);
                }
        pthread_mutex_unlock(&blobs->lock);
        return pack;
}

static void remember_pack(struct pack_blobs *blobs, uint64_t number, struct pack *pack) {
        struct open_pack *oldest = blobs->open;

        pthread_mutex_lock(&blobs->lock);
        for (struct open_pack *each = blobs->open; each < blobs->open + OPEN_PACKS_MAX; each++)
                if (each->last_use < oldest->last_use)
                        oldest = each;
        struct pack *evicted = oldest->pack;
        *oldest = (struct open_pack){ number, pack_ref(pack), ++blobs->uses };
        pthread_mutex_unlock(&blobs->lock);

        pack_unref(evicted);
}

static void forget_pack(struct pack_blobs *blobs, uint64_t number) {
        pthread_mutex_lock(&blobs->lock);
        for (struct open_pack *each = blobs->open; each < blobs->open + OPEN_PACKS_MAX; each++)
                if (each->pack && each->number == number) {
                        pack_unref(each->pack);
                        *each = (struct open_pack){ 0 };
                }
        pthread_mutex_unlock(&blobs->lock);
}

static bool is_present(struct blob_store *store, uint64_t blob) {
        CLEANUP(pack_unref) struct pack *pack = NULL;

        return open_pack(blobs_of(store), blob, &pack) >= 0;
}

static int take_room(struct pack_blobs *blobs, enum blob_purpose purpose, size_t size) {
        int r = 0;

        if (blobs->room < size)
                r = purpose == BLOB_MOVED ? reserve_room_for_moving(blobs->disk, size, &blobs->room)
                                          : reserve_room_for_chunks(blobs->disk, &blobs->room);
        if (r < 0)
                return r;
        if (blobs->room < size)
                return -ENOSPC;
        blobs->room -= size;
        return 0;
}

static void leave_pack(struct pack_blobs *blobs) {
        pack_unref(TAKE(blobs->newest));
        blobs->chunks.count = 0;
}

/* After a failed sync nobody knows what the file holds, and a later sync may succeed without having written it. */
static void sync_pack(struct pack_blobs *blobs) {
        int r = blobs->unsynced ? pack_sync(blobs->newest) : 0;
        if (r >= 0 && blobs->name_unsynced)
                r = disk_sync_folder(blobs->disk, DATA_FOLDER_PACKS);

        blobs->unsynced = blobs->name_unsynced = false;
        if (r < 0) {
                blobs->failure = r;
                leave_pack(blobs);
        }
}

static void finish_pack(struct pack_blobs *blobs) {
        /* A pack that found no room for its footer can still be listed, by a scan. */
        if (pack_finish(blobs->newest, blobs->chunks.items, blobs->chunks.count) >= 0)
                blobs->unsynced = true;
        sync_pack(blobs);
        leave_pack(blobs);
}

static int start_pack(struct pack_blobs *blobs) {
        struct pack_path path = path_of(++blobs->number);

        int r = pack_create(blobs->disk, path.text, salt_of(blobs->number), &blobs->newest);
        if (r < 0)
                return r;
        blobs->name_unsynced = true;
        return 0;
}

/* On a small disk, small enough for the reserve to take what is left of one. */
static uint64_t full_size(struct pack_blobs *blobs) {
        struct disk_space space;

        if (blobs->full_size == 0)
                blobs->full_size = disk_space(blobs->disk, &space) < 0
                                           ? PACK_SIZE_TARGET
                                           : MIN(PACK_SIZE_TARGET, MAX(space.total / 32, MIB));
        return blobs->full_size;
}

static int add(struct blob_store *store, const struct chunk_id *id, struct bytes data, enum blob_purpose purpose,
               struct blob_location *ret) {
        struct pack_blobs *blobs = blobs_of(store);
        struct packed_chunk chunk = { *id };

        int r = take_room(blobs, purpose, data.size + sizeof(*id) + PACK_RECORD_HEADER_SIZE);
        if (r < 0)
                return r;
        if (blobs->newest && !blobs->unsynced && !is_present(store, blobs->number))
                finish_pack(blobs);
        if (blobs->newest && pack_size(blobs->newest) >= full_size(blobs))
                finish_pack(blobs);
        r = blobs->newest ? 0 : start_pack(blobs);
        if (r < 0)
                return r;

        r = pack_append_chunk(blobs->newest, id, data, &chunk.place);
        if (r < 0)
                return r;
        if (blobs->chunks.count == 0)
                remember_pack(blobs, blobs->number, blobs->newest);
        ARRAY_APPEND(&blobs->chunks, chunk);
        blobs->unsynced = true;

        *ret = (struct blob_location){ blobs->number, chunk.place };
        return 0;
}

static int flush(struct blob_store *store) {
        struct pack_blobs *blobs = blobs_of(store);

        sync_pack(blobs);
        int r = blobs->failure;
        blobs->failure = 0;
        blobs->room = 0;
        return r;
}

static int read_chunk(struct blob_store *store, const struct chunk_id *id, const struct blob_location *location,
                      struct payload **ret) {
        struct pack_blobs *blobs = blobs_of(store);
        CLEANUP(pack_unref) struct pack *pack = recall_pack(blobs, location->blob);

        if (!pack) {
                int r = open_pack(blobs, location->blob, &pack);
                if (r < 0)
                        return r == -ENOENT ? -EUCLEAN : r;
                remember_pack(blobs, location->blob, pack);
        }
        return pack_read_chunk(pack, id, &location->place, ret);
}

uint64_t blob_size_for(uint64_t chunks, uint64_t bytes) {
        const uint64_t place_size = 9, footer_size = PACK_RECORD_HEADER_SIZE + sizeof(uint32_t);

        return PACK_HEADER_SIZE + footer_size + bytes +
               chunks * (PACK_RECORD_HEADER_SIZE + 2 * sizeof(struct chunk_id) + place_size);
}

struct listing {
        struct disk *disk;
        void (*visit)(void *context, const struct blob_listing *blob);
        void *context;
};

static int list_file(void *context, const char *name) {
        const struct listing *listing = context;
        struct blob_listing blob = { strtoull(name, NULL, 16) };
        struct pack_path path = path_of(blob.number);
        CLEANUP(file_close) struct file *file = NULL;

        if (strcmp(path.text + sizeof(DATA_FOLDER_PACKS), name) != 0)
                return 0;
        int r = disk_open(listing->disk, path.text, FILE_READ, &file);
        if (r >= 0)
                r = file_size(file, &blob.size);
        blob.error = r;
        listing->visit(listing->context, &blob);
        return 0;
}

static int list(struct blob_store *store, void (*visit)(void *context, const struct blob_listing *blob),
                void *context) {
        struct pack_blobs *blobs = blobs_of(store);

        if (blobs->newest)
                finish_pack(blobs);
        int r = flush(store);
        return r < 0 ? r
                     : disk_list(blobs->disk, DATA_FOLDER_PACKS, list_file,
                                 &(struct listing){ blobs->disk, visit, context });
}

static int list_chunks(struct blob_store *store, uint64_t blob, struct packed_chunk **ret, size_t *ret_count) {
        CLEANUP(pack_unref) struct pack *pack = NULL;

        int r = open_pack(blobs_of(store), blob, &pack);
        return r < 0 ? r : pack_list_chunks(pack, ret, ret_count);
}

static int remove_blob(struct blob_store *store, uint64_t blob) {
        struct pack_blobs *blobs = blobs_of(store);

        int r = disk_remove(blobs->disk, path_of(blob).text);

        /* Its room is free only once it is closed. */
        forget_pack(blobs, blob);
        return r < 0 ? r : disk_sync_folder(blobs->disk, DATA_FOLDER_PACKS);
}

static uint64_t available(struct blob_store *store) {
        uint64_t room = 0;

        (void) reserve_room_for_chunks(blobs_of(store)->disk, &room);
        return room;
}

static void close_store(struct blob_store *store) {
        struct pack_blobs *blobs = blobs_of(store);

        if (blobs->newest)
                finish_pack(blobs);
        for (size_t i = 0; i < OPEN_PACKS_MAX; i++)
                pack_unref(blobs->open[i].pack);
        pthread_mutex_destroy(&blobs->lock);
        free(blobs->chunks.items);
        free(blobs);
}

struct blob_store *pack_blobs_new(struct disk *disk, uint64_t seed) {
        static const struct blob_store_operations operations = { add,         flush,       list,
                                                                 list_chunks, remove_blob, read_chunk,
                                                                 is_present,  available,   close_store };
        struct pack_blobs *blobs = NEW(struct pack_blobs);

        blobs->interface.operations = &operations;
        blobs->disk = disk;
        blobs->number = seed;
        pthread_mutex_init(&blobs->lock, NULL);
        return &blobs->interface;
}
