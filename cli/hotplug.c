#include "cli/hotplug.h"

#include <bsd/sys/queue.h>
#include <errno.h>
#include <string.h>

#include "common/log.h"
#include "daemon/device_order.h"
#include "devices/media_watch.h"
#include "devices/medium_search.h"

#define START_PATIENCE SECOND
/* Searches and attaches, each of which takes a thread. */
#define UNDER_WAY_MAX 8

enum task_kind { TASK_SEARCH, TASK_ATTACH, TASK_DETACH };
enum task_state { TASK_WAITING, TASK_UNDER_WAY, TASK_OVER };

struct task {
        struct hotplug *hotplug;
        enum task_kind kind;
        enum task_state state;
        char *subject; /* a mount point to search, a folder to attach, or the name of a device to detach */
        bool obsolete; /* a search of a mount that has gone */
        struct medium_search *search;
        struct device_order order;
        TAILQ_ENTRY(task) link;
};

struct hotplug {
        struct hotplug_options options;
        struct media_watch *watch;
        TAILQ_HEAD(, task) tasks;
        struct timer review, start_deadline;
};

/* The devices outside the home that this machine knows. */
struct guests {
        struct known_device *items;
        size_t count;
};

static struct guests guests_of(const struct hotplug *hotplug) {
        size_t count;
        struct guests guests = { wolverine_list_devices(hotplug->options.wolverine, &count) };

        for (size_t i = 0; i < count; i++)
                if (guests.items[i].folder)
                        guests.items[guests.count++] = guests.items[i];
        return guests;
}

static void guests_release(struct guests *guests) {
        free(guests->items);
}

static bool is_wanted(const struct hotplug *hotplug, const struct known_device *guest) {
        return !hotplug->options.only_fixed || !guest->charter->portable;
}

static bool is_known_folder(const struct hotplug *hotplug, const char *folder) {
        SCOPED(guests_release) struct guests guests = guests_of(hotplug);

        ARRAY_FOREACH (guest, &guests)
                if (is_wanted(hotplug, guest) && strcmp(guest->folder, folder) == 0)
                        return true;
        return false;
}

static const struct mount_entry *holder_of(const struct hotplug *hotplug, const char *path) {
        return mount_table_holder(media_watch_mounts(hotplug->watch), path);
}

static struct task *task_add(struct hotplug *hotplug, enum task_kind kind, const char *subject) {
        struct task *task = NEW(struct task);

        *task = (struct task){ hotplug, kind, TASK_WAITING, string_format("%s", subject) };
        TAILQ_INSERT_TAIL(&hotplug->tasks, task, link);
        timer_start_within(&hotplug->review, 0);
        return task;
}

static void task_end(struct task *task) {
        task->state = TASK_OVER;
        timer_start_within(&task->hotplug->review, 0);
}

static void task_free(struct hotplug *hotplug, struct task *task) {
        TAILQ_REMOVE(&hotplug->tasks, task, link);
        wolverine_cancel_order(&task->order);
        medium_search_free(task->search);
        free(task->subject);
        free(task);
}

static bool means_no_device_of_ours(const struct task *task, int error) {
        if (error == -EACCES || error == -EPERM)
                return !is_known_folder(task->hotplug, task->subject);
        return error == -ENOMEDIUM || error == -EMEDIUMTYPE || error == -ENOENT || error == -ENOTDIR;
}

static void on_order_done(struct device_order *order, int result, const char *message) {
        struct task *task = CONTAINER_OF(order, struct task, order);

        if (message && result >= 0)
                log_warning("%s: %s", task->subject, message);
        else if (message && !means_no_device_of_ours(task, result))
                log_warning("%s", message);
        task_end(task);
}

static void attach(struct hotplug *hotplug, const char *folder) {
        struct task *task;

        TAILQ_FOREACH (task, &hotplug->tasks, link)
                if (task->kind == TASK_ATTACH && task->state != TASK_OVER && strcmp(task->subject, folder) == 0)
                        return;

        task = task_add(hotplug, TASK_ATTACH, folder);
        task->order = (struct device_order){ ORDER_ATTACH, .folder = task->subject, .unasked = true,
                                             .fixed = hotplug->options.only_fixed, .done = on_order_done };
}

/* It needs no thread and waits for nothing, so it comes before any attach that the same event leads to. */
static void detach(struct hotplug *hotplug, const char *name) {
        struct task *task = task_add(hotplug, TASK_DETACH, name);

        task->order = (struct device_order){ ORDER_DETACH, .device = task->subject, .parting = PARTING_VANISHED,
                                             .done = on_order_done };
        task->state = TASK_UNDER_WAY;
        wolverine_order(hotplug->options.wolverine, &task->order);
}

static void on_searched(void *context) {
        struct task *task = context;
        const char *folder;

        /* A known folder has had its turn, and its user may have detached it since. */
        for (size_t i = 0; !task->obsolete && (folder = medium_search_finding(task->search, i)); i++)
                if (!is_known_folder(task->hotplug, folder))
                        attach(task->hotplug, folder);
        task_end(task);
}

static void search(struct hotplug *hotplug, const struct mount_entry *mount, const struct guests *guests) {
        struct medium_search *places = medium_search_new(media_watch_mounts(hotplug->watch), mount);
        bool has_places = !hotplug->options.only_fixed;

        if (has_places)
                medium_search_add_root(places);
        if (has_places && media_watch_is_removable(hotplug->watch, mount))
                medium_search_add_subfolders(places);
        ARRAY_FOREACH (guest, guests)
                if (is_wanted(hotplug, guest)) {
                        medium_search_add_moved(places, guest->folder);
                        has_places = true;
                }

        if (has_places)
                task_add(hotplug, TASK_SEARCH, mount->point)->search = places;
        else
                medium_search_free(places);
}

/* Of the mounts that another has uncovered, only disks count: a look at an automounter's would mount it again. */
static bool has_appeared(const struct mount_table *before, const struct mount_entry *mount) {
        return !before || !mount_table_has(before, mount) ||
               (mount_is_local_disk(mount) && !mount_is_same(mount_table_holder(before, mount->point), mount));
}

/* before is NULL at the start. */
static void welcome_new_mounts(struct hotplug *hotplug, const struct mount_table *before) {
        SCOPED(guests_release) struct guests guests = guests_of(hotplug);

        ARRAY_FOREACH (guest, &guests) {
                const struct mount_entry *holder = holder_of(hotplug, guest->folder);

                if (is_wanted(hotplug, guest) && (!before || (holder && has_appeared(before, holder))))
                        attach(hotplug, guest->folder);
        }
        ARRAY_FOREACH (mount, &media_watch_mounts(hotplug->watch)->entries)
                if (mount_is_local_disk(mount) && holder_of(hotplug, mount->point) == mount &&
                    has_appeared(before, mount))
                        search(hotplug, mount, &guests);
}

static void give_up(struct task *task) {
        /* A thread cannot be called back, and waiting for it would hold up the loop. */
        if (task->kind == TASK_SEARCH && task->state == TASK_UNDER_WAY) {
                task->obsolete = true;
                timer_start_within(&task->hotplug->review, 0);
                return;
        }
        wolverine_cancel_order(&task->order);
        task_end(task);
}

static void abandon(struct hotplug *hotplug, bool (*is_lost)(const struct hotplug *, const void *, const char *path),
                    const void *evidence) {
        struct task *task;

        TAILQ_FOREACH (task, &hotplug->tasks, link)
                if (task->kind != TASK_DETACH && is_lost(hotplug, evidence, task->subject))
                        give_up(task);

        SCOPED(guests_release) struct guests guests = guests_of(hotplug);
        ARRAY_FOREACH (guest, &guests)
                if (guest->status.attached && is_lost(hotplug, evidence, guest->folder))
                        detach(hotplug, guest->charter->name);
}

static bool leads_elsewhere(const struct hotplug *hotplug, const void *before, const char *path) {
        return !mount_is_same(mount_table_holder(before, path), holder_of(hotplug, path));
}

static void on_mounts_changed(void *context, const struct mount_table *before) {
        abandon(context, leads_elsewhere, before);
        welcome_new_mounts(context, before);
}

static bool leads_into(const struct hotplug *hotplug, const void *mount, const char *path) {
        return holder_of(hotplug, path) == mount;
}

static void on_medium_lost(void *context, const struct mount_entry *mount) {
        abandon(context, leads_into, mount);
}

static void settle(void *context) {
        struct hotplug *hotplug = context;

        timer_stop(&hotplug->start_deadline);
        hotplug->options.settled(hotplug->options.context);
}

static void task_start(struct task *task) {
        const struct hotplug_options *options = &task->hotplug->options;

        task->state = TASK_UNDER_WAY;
        if (task->kind == TASK_SEARCH)
                medium_search_start(task->search, event_loop_interface(options->events), on_searched, task);
        else
                wolverine_order(options->wolverine, &task->order);
}

static void on_review(void *context) {
        struct hotplug *hotplug = context;
        struct task *task, *next;
        size_t under_way = 0;

        TAILQ_FOREACH (task, &hotplug->tasks, link)
                under_way += task->state == TASK_UNDER_WAY && task->kind != TASK_DETACH && !task->obsolete;
        TAILQ_FOREACH_SAFE (task, &hotplug->tasks, link, next)
                if (task->state == TASK_OVER) {
                        task_free(hotplug, task);
                } else if (task->state == TASK_WAITING && under_way < UNDER_WAY_MAX) {
                        task_start(task);
                        under_way++;
                }
        if (under_way == 0 && timer_is_running(&hotplug->start_deadline))
                settle(hotplug);
}

struct hotplug *hotplug_new(const struct hotplug_options *options) {
        static const struct media_watch_handler handler = { on_mounts_changed, on_medium_lost };
        struct loop *loop = event_loop_interface(options->events);
        struct hotplug *hotplug = NEW(struct hotplug);

        *hotplug = (struct hotplug){ *options, media_watch_new(options->events, &handler, hotplug) };
        TAILQ_INIT(&hotplug->tasks);
        timer_init(&hotplug->review, loop, on_review, hotplug);
        timer_init(&hotplug->start_deadline, loop, settle, hotplug);
        timer_start(&hotplug->review, 0);
        timer_start(&hotplug->start_deadline, START_PATIENCE);
        welcome_new_mounts(hotplug, NULL);
        return hotplug;
}

void hotplug_free(struct hotplug *hotplug) {
        struct task *task, *next;

        if (!hotplug)
                return;

        TAILQ_FOREACH_SAFE (task, &hotplug->tasks, link, next)
                task_free(hotplug, task);
        timer_stop(&hotplug->review);
        timer_stop(&hotplug->start_deadline);
        media_watch_free(hotplug->watch);
        free(hotplug);
}
