#include "devices/cache_probe.h"

#include <errno.h>

#include "devices/cache_charter.h"
#include "devices/cache_identity.h"
#include "devices/cache_store.h"

/* Enough for a disk to spin up. Erasing takes long on a large device. */
#define PATIENCE (15 * SECOND)
#define ERASING_PATIENCE (2 * MINUTE)
#define CLOSING_PATIENCE SECOND
#define ASSUMED_ROOM GIB
/* A charter that seems damaged is replaced, so a medium that errs now and then must not make it seem so. */
#define CHARTER_READS_MAX 8

struct cache_probe {
        struct job job;
        struct worker *worker;
        struct timer deadline;
        bool ended;
        void (*done)(void *context, const struct probe_findings *findings);
        void *context;

        /* The worker's, until it has ended. */
        enum probe_task task;
        struct cache_place place;
        struct probe_findings findings;
};

struct cache_place cache_place_of_site(const struct cache_site *site) {
        struct cache_place place = { site->home,
                                     site->media,
                                     site->path ? string_format("%s", site->path) : NULL,
                                     NEW(struct cipher),
                                     .volume = site->volume,
                                     .device = site->device };

        cache_place_init(&place, DEVICE_FOLDER);
        cipher_init(place.cipher, site->keys, CIPHER_GENERATION_FIRST);
        loop_random(site->loop, place.cipher->prefix, sizeof(place.cipher->prefix));
        return place;
}

static int examine(const struct cache_place *place, const struct cache_files *files, struct probe_findings *findings) {
        struct cache_identity identity = {};
        struct charter charter;

        int known = cache_identity_load(files->medium, place->folder, &identity);
        findings->version = identity.version;
        if (known == -ENOTDIR)
                return -ENOMEDIUM;
        if (known < 0 && known != -ENOENT && known != -EUCLEAN)
                return known;
        if (known >= 0 && identity.volume.value != place->volume.value)
                return -EMEDIUMTYPE;

        int r = -EUCLEAN;
        for (unsigned reads = 0; r == -EUCLEAN && reads < CHARTER_READS_MAX; reads++)
                r = cache_charter_load(place, files, &findings->device, &charter);
        if (r < 0 && r != -EUCLEAN)
                return r;
        if (r >= 0) {
                charter_release(&findings->charter);
                findings->charter = charter;
                findings->has_charter = known < 0 || findings->device.value == identity.device.value;
        }
        if (known >= 0) {
                findings->device = identity.device;
                return 0;
        }

        /* Only this volume's key opens the charter, so that says whose the device is. */
        if (r >= 0)
                return cache_identity_save(files->medium, place->folder, place->volume, findings->device);
        return known == -ENOENT ? -ENOMEDIUM : -EUCLEAN;
}

static int create(const struct cache_place *place, const struct cache_files *files, struct probe_findings *findings) {
        struct charter *charter = &findings->charter;
        struct disk_space space;

        int r = examine(place, files, findings);
        if (r != -ENOMEDIUM && r != -EUCLEAN)
                return r < 0 ? r : -EEXIST;
        r = disk_space(files->medium, &space);
        if (r < 0)
                return r;

        findings->room = space.available - MIN(space.available, cache_medium_keep_free(space.total));
        /* A medium that cannot say is taken to have room: the writes will tell. */
        if (space.total == 0)
                findings->room = charter->size == CHARTER_UNSET ? ASSUMED_ROOM : charter->size;
        if (charter->size == CHARTER_UNSET)
                charter->size = MAX(findings->room / 2 / MIB, 1) * MIB;
        if (charter->size > findings->room)
                return -EFBIG;

        findings->device = place->device;
        findings->has_charter = true;
        r = cache_files_clear(place, files);
        if (r >= 0)
                r = cache_charter_save(place, files, charter);
        return r < 0 ? r : cache_identity_save(files->medium, place->folder, place->volume, place->device);
}

static int erase(const struct cache_place *place, const struct cache_files *files) {
        int r = cache_files_clear(place, files);
        if (r >= 0 && (r = cache_charter_remove(place, files)) == -ENOENT)
                r = 0;
        if (r >= 0)
                r = cache_identity_remove(files->medium, place->folder);
        if (r < 0)
                return r;

        /* They stay if someone has put other files into them. */
        (void) disk_remove_folder(files->medium, place->packs_folder);
        (void) disk_remove_folder(files->medium, place->log_folder);
        (void) disk_remove_folder(files->medium, place->folder);
        return disk_sync_folder(files->medium, ".");
}

static void run_probe(struct job *job) {
        struct cache_probe *probe = CONTAINER_OF(job, struct cache_probe, job);
        SCOPED(cache_files_close) struct cache_files files = {};
        const struct cache_place *place = &probe->place;

        int r = probe->task == PROBE_ERASE ? cache_place_open(place, &files)
                                           : cache_place_open_unchecked(place, &files);
        if (r >= 0)
                r = probe->task == PROBE_EXAMINE  ? examine(place, &files, &probe->findings)
                    : probe->task == PROBE_CREATE ? create(place, &files, &probe->findings)
                                                  : erase(place, &files);
        probe->findings.result = r;
}

static void report(struct cache_probe *probe, const struct probe_findings *findings) {
        void (*done)(void *, const struct probe_findings *) = TAKE(probe->done);

        timer_stop(&probe->deadline);
        if (done)
                done(probe->context, findings);
}

static void finish_probe(struct job *job) {
        struct cache_probe *probe = CONTAINER_OF(job, struct cache_probe, job);

        report(probe, &probe->findings);
        probe->ended = true;
}

static void on_deadline(void *context) {
        report(context, &(struct probe_findings){ -ETIMEDOUT });
}

struct cache_probe *cache_probe_start(const struct cache_site *site, enum probe_task task,
                                      const struct charter *charter,
                                      void (*done)(void *context, const struct probe_findings *findings),
                                      void *context) {
        struct cache_probe *probe = NEW(struct cache_probe);

        *probe = (struct cache_probe){ { run_probe, finish_probe },
                                       worker_new(site->loop, "probe"),
                                       .done = done,
                                       .context = context,
                                       .task = task,
                                       .place = cache_place_of_site(site) };
        if (charter)
                probe->findings.charter = charter_copy(charter);
        timer_init(&probe->deadline, site->loop, on_deadline, probe);
        timer_start(&probe->deadline, task == PROBE_ERASE ? ERASING_PATIENCE : PATIENCE);
        worker_submit(probe->worker, &probe->job);
        return probe;
}

void cache_probe_drop(struct cache_probe *probe) {
        probe->done = NULL;
        timer_stop(&probe->deadline);
}

bool cache_probe_has_ended(const struct cache_probe *probe) {
        return probe->ended;
}

void cache_probe_free(struct cache_probe *probe) {
        cache_probe_drop(probe);
        if (!worker_free_within(probe->worker, CLOSING_PATIENCE))
                return;
        cache_place_release(&probe->place);
        charter_release(&probe->findings.charter);
        free(probe);
}
