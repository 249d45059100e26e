/* Opens the cache in the home, and attaches those outside it. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "common/log.h"
#include "devices/cache_identity.h"
#include "devices/cache_private.h"
#include "devices/cache_probe.h"

static void close_cache(struct cache *cache) {
        cache->device.operations->close(&cache->device);
}
DEFINE_CLEANUP(struct cache *, close_cache)

static int load_view(struct cache *cache) {
        int r = cache_follow(cache, cache->store.index);
        return r < 0 ? r : cache_records_get_standing(cache->view.snapshot, &cache->view.standing);
}

/* 1 and the device's id, or 0 if the folder is of no known volume. Changes nothing, and logs why it failed. */
static int identify(const struct cache_options *options, struct device_id *ret) {
        struct cache_identity identity = {};

        int r = cache_identity_load(options->disk, options->folder, &identity);
        if (r == -ENOENT || r == -EUCLEAN)
                return 0;
        if (r == -EPROTONOSUPPORT)
                return log_failure(r,
                                   "the cache \"%s\" has format version %" PRIu32 ", and this program knows only "
                                   "version %d; upgrade BlueFS, or remove the folder \"%s\"",
                                   options->name, identity.version, CACHE_FORMAT_VERSION, options->folder);
        if (r < 0)
                return log_error(r, "cannot read %s/device, of the cache \"%s\"", options->folder, options->name);
        if (identity.volume.value != options->volume.value)
                return log_failure(-EMEDIUMTYPE,
                                   "the cache \"%s\" belongs to volume %08" PRIx32 ", not to this one (%08" PRIx32
                                   "); use it with that volume, or remove the folder \"%s\"",
                                   options->name, identity.volume.value, options->volume.value, options->folder);
        *ret = identity.device;
        return 1;
}

/* Whatever the folder holds is of no known volume, and must be gone before the folder is said to be this one's. */
static int start_anew(struct cache *cache) {
        struct cache_store *store = &cache->store;
        struct cache_place *place = &store->place;

        place->device.value = loop_random_u64(cache->loop);
        int r = cache_files_clear(place, &store->files);
        if (r >= 0)
                r = cache_identity_save(place->home, place->folder, place->volume, place->device);
        if (r >= 0)
                r = cache_store_rebuild(store);
        return r < 0 ? r : load_view(cache);
}

static int resume(struct cache *cache) {
        int r = cache_store_open_index(&cache->store);
        if (r >= 0 && (r = cache_store_catch_up(&cache->store)) != -EUCLEAN) {
                cache_note_result(cache, r);
                r = load_view(cache);
        }
        if (r != -EUCLEAN && r != -ENOENT)
                return r;

        log_warning("the index of the cache \"%s\" is %s, and is being rebuilt", cache->device.name,
                    r == -ENOENT ? "missing" : "damaged");
        cache_view_clear(&cache->view);
        r = cache_store_rebuild(&cache->store);
        return r < 0 ? r : load_view(cache);
}

int cache_open(const struct cache_options *options, struct device **ret) {
        struct device_id id = {};
        int known = identify(options, &id);
        if (known < 0)
                return known;

        SCOPED(charter_release)
        struct charter charter = options->charter ? charter_copy(options->charter) : charter_named(options->name);
        charter.size = options->size;

        CLEANUP(close_cache) struct cache *cache = cache_new(options->loop, &charter);
        struct cache_store *store = &cache->store;
        store->place = (struct cache_place){ options->disk, .volume = options->volume, .device = id };
        cache_place_init(&store->place, options->folder);
        store->index_path = string_format("%s/index", options->folder);
        store->keep_free = options->keep_free;

        int r = cache_place_open(&store->place, &store->files);
        if (r >= 0)
                r = known ? resume(cache) : start_anew(cache);
        /* A full disk must not keep anyone from mounting, and deleting. The first burst to find room makes the index.
         */
        if (r == -ENOSPC && known) {
                cache_view_clear(&cache->view);
                kv_store_close(TAKE(store->index));
                cache_note_result(cache, r);
        } else if (r < 0) {
                return log_error(r, "cannot open the cache \"%s\" in the folder \"%s\"", options->name,
                                 options->folder);
        }
        cache->room = cache_store_room(store);
        cache->device.id = store->place.device;
        *ret = &TAKE(cache)->device;
        return 0;
}

static char *index_path_of(struct device_id device) {
        return string_format(INDEXES_FOLDER "/%016" PRIx64 ".index", device.value);
}

static struct cache *new_at(const struct cache_site *site, const struct charter *charter) {
        struct cache *cache = cache_new(site->loop, charter);

        cache->store.place = cache_place_of_site(site);
        cache->store.index_path = index_path_of(site->device);
        cache->device.id = site->device;
        return cache;
}

static int load_store(struct cache_store *store) {
        int r = cache_place_open(&store->place, &store->files);
        if (r >= 0)
                r = disk_make_folder(store->place.home, INDEXES_FOLDER);
        if (r < 0)
                return r;

        r = cache_store_open_index(store);
        if (r >= 0)
                r = cache_store_catch_up(store);
        return r == -ENOENT || r == -EUCLEAN ? cache_store_rebuild(store) : r;
}

static void run_load(struct job *job) {
        struct cache *cache = CONTAINER_OF(job, struct cache, load_job.job);

        cache->load_job.result = load_store(&cache->store);
        if (cache->load_job.result >= 0)
                cache->burst.room = cache_store_room(&cache->store);
        cache_files_close(&cache->store.files);
}

static void finish_load(struct job *job) {
        struct cache *cache = CONTAINER_OF(job, struct cache, load_job.job);
        void (*loaded)(void *, int) = TAKE(cache->loaded);

        cache_end_job(cache, &cache->load_job);
        cache->room = cache->burst.room;
        if (loaded)
                loaded(cache->loader, cache->load_job.result < 0 ? cache->load_job.result : load_view(cache));
}

struct device *cache_attach(const struct cache_site *site, const struct charter *charter,
                            void (*done)(void *context, int result), void *context) {
        struct cache *cache = new_at(site, charter);

        cache->loaded = done;
        cache->loader = context;
        cache->load_job.job = (struct job){ .run = run_load, .done = finish_load };
        cache_submit(cache, &cache->load_job);
        return &cache->device;
}

int cache_open_index(const struct cache_site *site, const struct charter *charter, struct device **ret) {
        CLEANUP(close_cache) struct cache *cache = new_at(site, charter);

        cache->detached = true;
        int r = cache_store_open_index(&cache->store);
        if (r >= 0)
                r = load_view(cache);
        if (r < 0)
                return r;
        *ret = &TAKE(cache)->device;
        return 0;
}

int cache_remove_index(struct disk *home, struct device_id device) {
        CLEANUP(free) char *path = index_path_of(device);
        return disk_remove_store(home, path);
}
