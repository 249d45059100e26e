/* The actor's calls that change names. */
#include <sys/sysmacros.h>

#include "tests/sim/actor.h"
#include "tests/sim/story.h"

#define CROWD_MAX 1500

static struct kernel *kernel_of(struct actor *actor) {
        return sim_kernel(actor->sim, actor->client);
}

static void create_as(struct actor *actor, const char *path, mode_t type) {
        struct request request = { REQUEST_CREATE };
        char text[TARGET_SIZE_MAX];

        request.create.mode = type | (S_ISLNK(type) ? ACCESSPERMS : chance_below(actor->chance, ALLPERMS + 1));
        request.create.uid = actor_pick_id(actor);
        request.create.gid = actor_pick_id(actor);
        if (S_ISCHR(type) || S_ISBLK(type))
                request.create.device = makedev(8, chance_below(actor->chance, 1000));
        if (S_ISLNK(type)) {
                request.data = bytes_of(text, chance_one_in(actor->chance, 8) ? sizeof(text)
                                                                              : chance_between(actor->chance, 1, 40));
                memset(text, (int) chance_between(actor->chance, 1, UINT8_MAX), request.data.size);
        }

        actor_say(actor, "create 0%o %s", request.create.mode, path);
        struct caller caller = actor_begin(actor);
        int r = kernel_create(kernel_of(actor), path, &request);

        compare_results(r, model_create(actor->model, actor_end(actor, &caller), path, &request));
}

static void create(struct actor *actor) {
        static const mode_t common[] = { S_IFREG, S_IFREG, S_IFREG, S_IFREG, S_IFDIR, S_IFDIR, S_IFDIR, S_IFLNK };
        static const mode_t rare[] = { S_IFIFO, S_IFSOCK, S_IFCHR, S_IFBLK };
        CLEANUP(free) char *path = actor_pick_new_path(actor);

        create_as(actor, path,
                  chance_one_in(actor->chance, 15) ? rare[chance_below(actor->chance, ELEMENTS(rare))]
                                                   : common[chance_below(actor->chance, ELEMENTS(common))]);
}

static void link_one(struct actor *actor) {
        CLEANUP(free) char *from = actor_pick_old_path(actor), *to = actor_pick_new_path(actor);

        actor_say(actor, "link %s %s", from, to);
        struct caller caller = actor_begin(actor);
        int r = kernel_link(kernel_of(actor), from, to);

        compare_results(r, model_link(actor->model, actor_end(actor, &caller), from, to));
}

static void remove_as(struct actor *actor, const char *path, bool folder) {
        actor_say(actor, "%s %s", folder ? "rmdir" : "unlink", path);
        struct caller caller = actor_begin(actor);
        int r = (folder ? kernel_remove_folder : kernel_unlink)(kernel_of(actor), path);

        compare_results(r,
                        (folder ? model_remove_folder : model_unlink)(actor->model, actor_end(actor, &caller), path));
}

static void remove_one(struct actor *actor) {
        CLEANUP(free) char *path = actor_pick_old_path(actor);
        struct model_object *object;
        bool folder = model_open(actor->model, path, &object) == 0 && S_ISDIR(object->mode);

        remove_as(actor, path, folder != chance_one_in(actor->chance, 10));
}

static char *path_in(const char *folder, const char *name) {
        return string_format("%s%s%s", folder, *folder ? "/" : "", name);
}

static void remove_below(struct actor *actor, const char *path, const struct model_object *object) {
        while (object->entries.count > 0) {
                CLEANUP(free) char *below = path_in(path, object->entries.items[0].name);

                remove_below(actor, below, object->entries.items[0].object);
        }
        remove_as(actor, path, S_ISDIR(object->mode));
}

static void remove_tree(struct actor *actor) {
        CLEANUP(free) char *path = actor_pick_old_path(actor);
        struct model_object *object;

        if (model_open(actor->model, path, &object) == 0)
                remove_below(actor, path, object);
}

static void rename_one(struct actor *actor) {
        static const char *const verbs[] = { "rename", "rename-noreplace", "exchange" };
        enum rename_mode mode =
                chance_one_in(actor->chance, 2) ? RENAME_MODE_REPLACE : chance_below(actor->chance, ELEMENTS(verbs));
        CLEANUP(free) char *from = actor_pick_old_path(actor);
        CLEANUP(free)
        char *to = mode == RENAME_MODE_EXCHANGE || chance_one_in(actor->chance, 4) ? actor_pick_old_path(actor)
                                                                                   : actor_pick_new_path(actor);

        actor_say(actor, "%s %s %s", verbs[mode], from, to);
        struct caller caller = actor_begin(actor);
        int r = kernel_rename(kernel_of(actor), from, to, mode);

        compare_results(r, model_rename(actor->model, actor_end(actor, &caller), from, to, mode));
}

/* Often more entries than one answer of the server holds. */
static void make_crowd(struct actor *actor) {
        CLEANUP(free) char *folder = actor_pick_new_path(actor);

        create_as(actor, folder, S_IFDIR);
        for (int left = chance_below(actor->chance, CROWD_MAX); left > 0; left--) {
                CLEANUP(free) char *path = string_format("%s/%0*d", folder, left % NAME_SIZE_MAX, left);

                create_as(actor, path, S_IFREG);
        }
}

static size_t times_listed(struct listing *listing, const char *name) {
        size_t count = 0;

        ARRAY_FOREACH (entry, &listing->entries)
                count += strcmp(entry->name, name) == 0;
        return count;
}

/* An entry that is neither added nor removed while a folder is being read appears once. */
static void list_while_changing(struct actor *actor) {
        CLEANUP(free) char *path = actor_pick_old_path(actor);
        SCOPED(listing_release) struct listing listing = { 0 }, added = { 0 };
        struct model_object *object;

        if (model_open(actor->model, path, &object) < 0 || !S_ISDIR(object->mode))
                return;

        CLEANUP(handle_close) struct handle *folder = sim_open(actor->sim, actor->client, path);

        actor_say(actor, "list %s in parts", path);
        for (uint64_t offset = 0;;) {
                size_t count = listing.entries.count;

                assert_ok(handle_list_part(folder, offset, chance_between(actor->chance, 1, 3 + count), &listing));
                if (listing.entries.count == count)
                        break;
                offset = listing.entries.items[listing.entries.count - 1].next_offset;

                struct listing_entry change = { .name = { (char) chance_between(actor->chance, 'a', 'h') } };
                CLEANUP(free) char *changed = path_in(path, change.name);

                if (model_child(object, bytes_of_string(change.name)))
                        remove_as(actor, changed, false);
                else {
                        create_as(actor, changed, S_IFREG);
                        ARRAY_APPEND(&added.entries, change);
                }
        }

        ARRAY_FOREACH (entry, &object->entries)
                if (times_listed(&added, entry->name) == 0 && times_listed(&listing, entry->name) != 1)
                        FAIL("\"%s\" is listed %zu times", entry->name, times_listed(&listing, entry->name));
}

void actor_change_names(struct actor *actor) {
        static const struct {
                void (*call)(struct actor *actor);
                unsigned weight;
        } calls[] = {
                { create, 480 },   { rename_one, 240 }, { remove_one, 150 },         { link_one, 80 },
                { make_crowd, 1 }, { remove_tree, 13 }, { list_while_changing, 35 },
        };
        unsigned total = 0;
        size_t i;

        for (i = 0; i < ELEMENTS(calls); i++)
                total += calls[i].weight;

        unsigned pick = chance_below(actor->chance, total);

        for (i = 0; pick >= calls[i].weight; i++)
                pick -= calls[i].weight;
        calls[i].call(actor);
}
