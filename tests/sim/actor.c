#include "tests/sim/actor.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/log.h"
#include "tests/support/test.h"

#define SHORT_NAMES 6
#define FILE_SEARCHES 6
#define ANOTHER_USER 4242

void actor_say(const struct actor *actor, const char *format, ...) {
        char text[200];
        va_list arguments;

        va_start(arguments, format);
        vsnprintf(text, sizeof(text), format, arguments);
        va_end(arguments);
        log_debug("%" PRIu64 " %s: %s", sim_now(actor->sim), sim_name(actor->client), text);
}

static struct timestamp wall_time(const struct actor *actor) {
        return loop_wall_time(virtual_loop_interface(sim_loop(actor->sim, actor->client)));
}

struct caller actor_begin(const struct actor *actor) {
        return (struct caller){ sim_user(actor->client), .now.earliest = wall_time(actor) };
}

const struct caller *actor_end(const struct actor *actor, struct caller *caller) {
        caller->now.latest = wall_time(actor);
        return caller;
}

uint32_t actor_pick_id(struct actor *actor) {
        if (!chance_one_in(actor->chance, 4))
                return sim_user(actor->client);
        return chance_one_in(actor->chance, 2) ? 0 : ANOTHER_USER;
}

static void path_extend(char **path, const char *name) {
        CLEANUP(free) char *folder = *path;

        *path = string_format("%s%s%s", folder, *folder ? "/" : "", name);
}

/* Few, so that calls meet. */
static char *pick_name(struct chance *chance) {
        switch (chance_below(chance, 60)) {
        case 0:
                return string_format("%0*d", NAME_SIZE_MAX, 0);
        case 1:
                return string_format("%0*d", NAME_SIZE_MAX + 1, 0);
        case 2:
                return string_format("\xff\n \x01");
        default:
                return string_format("%c", 'a' + (int) chance_below(chance, SHORT_NAMES));
        }
}

static char *descend(struct actor *actor, bool folders_only) {
        const struct model_object *object = actor->model->root;
        char *path = string_format("%s", "");

        while (object->entries.count > 0) {
                const struct model_entry *entry =
                        &object->entries.items[chance_below(actor->chance, object->entries.count)];

                if (folders_only && !S_ISDIR(entry->object->mode))
                        break;
                path_extend(&path, entry->name);
                object = entry->object;
                if (chance_one_in(actor->chance, 3))
                        break;
        }
        return path;
}

char *actor_pick_new_path(struct actor *actor) {
        char *path = descend(actor, !chance_one_in(actor->chance, 30));

        do {
                CLEANUP(free) char *name = pick_name(actor->chance);

                path_extend(&path, name);
        } while (chance_one_in(actor->chance, 30));
        return path;
}

char *actor_pick_old_path(struct actor *actor) {
        if (chance_one_in(actor->chance, 40))
                return string_format("%s", "");
        return chance_one_in(actor->chance, 8) ? actor_pick_new_path(actor) : descend(actor, false);
}

/* Files have the most to go wrong, so they get the most attention. */
static char *pick_likely_file(struct actor *actor) {
        for (unsigned tries = chance_below(actor->chance, FILE_SEARCHES);; tries--) {
                CLEANUP(free) char *path = actor_pick_old_path(actor);
                struct model_object *object;

                if (tries == 0 || (model_open(actor->model, path, &object) == 0 && S_ISREG(object->mode)))
                        return TAKE(path);
        }
}

static struct twin *pick_slot(struct actor *actor) {
        return &actor->open_files[chance_below(actor->chance, OPEN_FILES_MAX)];
}

static void close_file(struct actor *actor, struct twin *slot) {
        if (!slot->handle)
                return;
        actor_say(actor, "close %s", slot->path);
        handle_close(TAKE(slot->handle));
}

void actor_close_files(struct actor *actor) {
        for (size_t i = 0; i < OPEN_FILES_MAX; i++)
                close_file(actor, &actor->open_files[i]);
}

static void use_path(struct actor *actor) {
        static const char *const slot_names[OPEN_FILES_MAX] = { "#0", "#1", "#2", "#3" };
        CLEANUP(free) char *path = pick_likely_file(actor);
        struct twin twin = { .client = actor->client, .path = path };

        actor_say(actor, "open %s", path);
        int r = kernel_open(sim_kernel(actor->sim, actor->client), path, &twin.handle);
        compare_results(r, model_open(actor->model, path, &twin.object));
        if (r < 0)
                return;

        do
                actor_use_object(actor, &twin);
        while (chance_one_in(actor->chance, 2));

        if (!S_ISREG(twin.object->mode) || !chance_one_in(actor->chance, 4)) {
                handle_close(twin.handle);
                return;
        }

        struct twin *slot = pick_slot(actor);

        close_file(actor, slot);
        *slot = twin;
        slot->path = slot_names[slot - actor->open_files];
        actor_say(actor, "keep %s open as %s", path, slot->path);
}

void actor_act(struct actor *actor) {
        struct twin *slot = pick_slot(actor);

        if (chance_one_in(actor->chance, 40))
                close_file(actor, slot);
        else if (slot->handle && chance_one_in(actor->chance, 3))
                actor_use_object(actor, slot);
        else if (chance_one_in(actor->chance, 2))
                use_path(actor);
        else
                actor_change_names(actor);
}
