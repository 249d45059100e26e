#include "devices/cache_place.h"

#include <errno.h>

#include "devices/cache_identity.h"

void cache_place_init(struct cache_place *place, const char *folder) {
        place->folder = string_format("%s", folder);
        place->packs_folder = string_format("%s/packs", folder);
        place->log_folder = string_format("%s/log", folder);
}

void cache_place_release(struct cache_place *place) {
        free(place->path);
        free(place->cipher);
        free(place->folder);
        free(place->packs_folder);
        free(place->log_folder);
}

int cache_place_open_unchecked(const struct cache_place *place, struct cache_files *files) {
        if (place->media) {
                int r = place->path ? place->media->open(place->media, place->path, &files->medium) : -ENOMEDIUM;
                if (r < 0)
                        return r;
        }
        files->packs = (struct cache_packs){ files->medium ?: place->home, place->packs_folder, place->cipher };
        files->log = (struct cache_packs){ files->packs.disk, place->log_folder, place->cipher };
        return 0;
}

int cache_place_open(const struct cache_place *place, struct cache_files *files) {
        struct cache_identity found;

        if (files->packs.disk)
                return 0;

        int r = cache_place_open_unchecked(place, files);
        if (r >= 0 && place->media && (r = cache_identity_load(files->medium, place->folder, &found)) >= 0 &&
            (found.volume.value != place->volume.value || found.device.value != place->device.value))
                r = -ENOMEDIUM;
        if (r >= 0)
                return 0;

        cache_files_close(files);
        return r == -ENOENT || r == -ENOTDIR ? -ENOMEDIUM : r == -EUCLEAN || r == -EPROTONOSUPPORT ? -EIO : r;
}

void cache_files_close(struct cache_files *files) {
        disk_close(files->medium);
        *files = (struct cache_files){};
}

int cache_files_clear(const struct cache_place *place, const struct cache_files *files) {
        struct disk *disk = files->packs.disk;

        int r = disk_make_folder(disk, place->folder);
        if (r >= 0)
                r = disk_make_folder(disk, place->packs_folder);
        if (r >= 0)
                r = disk_make_folder(disk, place->log_folder);
        if (r >= 0)
                r = cache_packs_remove_all(&files->packs);
        return r < 0 ? r : cache_packs_remove_all(&files->log);
}
