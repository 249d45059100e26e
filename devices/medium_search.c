#include "devices/medium_search.h"

#include <dirent.h>
#include <string.h>
#include <sys/stat.h>

#include "devices/cache_place.h"

#define ENTRIES_MAX 4096
#define SUBFOLDERS_MAX 256
#define CLOSING_PATIENCE (200 * MILLISECOND)

struct paths {
        ARRAY(char *) list;
};

struct medium_search {
        struct job job;
        struct worker *worker; /* NULL before the start */
        void (*done)(void *context);
        void *context;

        /* The worker's, until it is done. */
        char *point;
        size_t root_length; /* of what a path on this mount has before its own first slash */
        bool lists_root;
        struct paths inner_mounts, places, findings;
};

DEFINE_CLEANUP(DIR *, closedir)

static bool paths_have(const struct paths *paths, const char *path) {
        ARRAY_FOREACH (each, &paths->list)
                if (strcmp(*each, path) == 0)
                        return true;
        return false;
}

static void paths_add(struct paths *paths, const char *path) {
        if (!paths_have(paths, path))
                ARRAY_APPEND(&paths->list, string_format("%s", path));
}

static void paths_release(struct paths *paths) {
        ARRAY_FOREACH (each, &paths->list)
                free(*each);
        free(paths->list.items);
}

struct medium_search *medium_search_new(const struct mount_table *mounts, const struct mount_entry *mount) {
        struct medium_search *search = NEW(struct medium_search);

        search->point = string_format("%s", mount->point);
        search->root_length = strcmp(mount->point, "/") == 0 ? 0 : strlen(mount->point);
        ARRAY_FOREACH (other, &mounts->entries)
                if (other->parent_id == mount->id)
                        paths_add(&search->inner_mounts, other->point);
        return search;
}

void medium_search_free(struct medium_search *search) {
        if (!search)
                return;

        search->done = NULL;
        if (search->worker && !worker_free_within(search->worker, CLOSING_PATIENCE))
                return;
        paths_release(&search->inner_mounts);
        paths_release(&search->places);
        paths_release(&search->findings);
        free(search->point);
        free(search);
}

static char *path_on_mount(const struct medium_search *search, const char *relative) {
        return string_format("%.*s/%s", (int) search->root_length, search->point, relative);
}

static void add_place(struct medium_search *search, const char *relative) {
        CLEANUP(free) char *path = path_on_mount(search, relative);

        paths_add(&search->places, path);
}

void medium_search_add_root(struct medium_search *search) {
        paths_add(&search->places, search->point);
}

void medium_search_add_subfolders(struct medium_search *search) {
        search->lists_root = true;
}

/* Any folder above it may have been the mount point, and so may the folder itself. */
void medium_search_add_moved(struct medium_search *search, const char *former_path) {
        medium_search_add_root(search);
        for (const char *slash = strchr(former_path, '/'); slash && slash[1]; slash = strchr(slash + 1, '/'))
                add_place(search, slash + 1);
}

static void list_root(struct medium_search *search) {
        CLEANUP(closedir) DIR *root = opendir(search->point);
        const struct dirent *entry;

        for (size_t seen = 0, taken = 0;
             root && seen < ENTRIES_MAX && taken < SUBFOLDERS_MAX && (entry = readdir(root)); seen++)
                if ((entry->d_type == DT_DIR || entry->d_type == DT_UNKNOWN) && strcmp(entry->d_name, ".") != 0 &&
                    strcmp(entry->d_name, "..") != 0) {
                        add_place(search, entry->d_name);
                        taken++;
                }
}

static bool is_own_folder(const struct medium_search *search, const char *path) {
        struct stat status;

        return !paths_have(&search->inner_mounts, path) && lstat(path, &status) == 0 && S_ISDIR(status.st_mode);
}

static bool seems_to_hold_device(const struct medium_search *search, const char *place) {
        CLEANUP(free) char *path = string_format("%s/" DEVICE_FOLDER "/", strcmp(place, "/") == 0 ? "" : place);

        for (char *slash = path + search->root_length; (slash = strchr(slash + 1, '/'));) {
                *slash = '\0';
                if (!is_own_folder(search, path))
                        return false;
                *slash = '/';
        }
        return true;
}

static void run_search(struct job *job) {
        struct medium_search *search = CONTAINER_OF(job, struct medium_search, job);

        if (search->lists_root)
                list_root(search);
        ARRAY_FOREACH (place, &search->places.list)
                if (seems_to_hold_device(search, *place))
                        paths_add(&search->findings, *place);
}

static void finish_search(struct job *job) {
        struct medium_search *search = CONTAINER_OF(job, struct medium_search, job);

        if (search->done)
                search->done(search->context);
}

void medium_search_start(struct medium_search *search, struct loop *loop, void (*done)(void *context), void *context) {
        search->job = (struct job){ run_search, finish_search };
        search->done = done;
        search->context = context;
        search->worker = worker_new(loop, "search");
        worker_submit(search->worker, &search->job);
}

const char *medium_search_finding(const struct medium_search *search, size_t index) {
        return index < search->findings.list.count ? search->findings.list.items[index] : NULL;
}
