/* The oracle for a folder that only one client changes: an exact model, with all its past states. */
#include <errno.h>

#include "tests/sim/storm.h"
#include "tests/sim/story.h"

static size_t newest(const struct diary *diary) {
        return diary->states.count - 1;
}

void diary_open(struct user *user) {
        struct picture first;

        sim_make_folder(user->storm->sim, user->client, sim_name(user->client));
        assert_ok(picture_take(user->storm->sim, user->client, user->storm->ledger, sim_name(user->client), &first));
        first.entries.items[0].object = user->diary.objects++;
        ARRAY_APPEND(&user->diary.states, first);
}

static void keep_states(struct diary *diary, size_t count) {
        while (diary->states.count > count)
                picture_release(&diary->states.items[--diary->states.count]);
}

void diary_release(struct diary *diary) {
        keep_states(diary, 0);
        free(diary->states.items);
}

const struct picture *diary_present(const struct diary *diary) {
        return diary->oldest_possible == newest(diary) ? &diary->states.items[newest(diary)] : NULL;
}

int diary_do(struct user *user, const struct deed *deed) {
        struct diary *diary = &user->diary;

        if (!diary_present(diary) && !diary_verify(user))
                return -EAGAIN;

        SCOPED(picture_release) struct picture next = picture_copy(diary_present(diary));

        if (!picture_apply(&next, deed, user->storm->ledger, diary->objects++))
                return -EINVAL;

        CLEANUP(free) char *text = deed_text(deed);
        int r = deed_perform(deed, user->storm->sim, user->client);

        storm_say(user->storm, user->client, "%s: %s", text, strerror(-r));
        if (r < 0 && !storm_explains(user, r))
                FAIL("wrong error: %s cannot %s: %s", sim_name(user->client), text, strerror(-r));

        /* A call under which the disk fails may or may not have reached it. */
        if (r == 0 || r == -EIO)
                ARRAY_APPEND(&diary->states, picture_copy(&next));
        if (r == 0)
                diary->oldest_possible = newest(diary);
        return r;
}

/* False if a fault prevents it. */
static bool look(struct user *reader, const struct user *owner, struct picture *ret) {
        struct storm *storm = reader->storm;

        int r = picture_take(storm->sim, reader->client, storm->ledger, sim_name(owner->client), ret);

        storm_say(storm, reader->client, "read all of %s: %s", sim_name(owner->client), strerror(-r));
        if (r < 0 && r != -EAGAIN && !storm_explains(reader, r))
                FAIL("wrong error: %s cannot read the folder %s: %s", sim_name(reader->client), sim_name(owner->client),
                     strerror(-r));
        return r == 0;
}

/* The newest that fits, from first on. */
static size_t find_state(const struct user *reader, const struct user *owner, const struct picture *seen,
                         size_t first) {
        const struct diary *diary = &owner->diary;

        for (size_t i = diary->states.count; i-- > first;)
                if (pictures_are_alike(&diary->states.items[i], seen, ALIKE_AS_MODELLED))
                        return i;

        picture_print_difference(&diary->states.items[newest(diary)], seen, ALIKE_AS_MODELLED, '-');
        picture_print_difference(seen, &diary->states.items[newest(diary)], ALIKE_AS_MODELLED, '+');
        FAIL("wrong state: %s sees the folder %s (+) in none of its last %zu states (the last: -)",
             sim_name(reader->client), sim_name(owner->client), diary->states.count - first);
}

bool diary_verify(struct user *user) {
        struct diary *diary = &user->diary;
        SCOPED(picture_release) struct picture seen = { 0 };

        if (!look(user, user, &seen))
                return false;

        diary->oldest_possible = find_state(user, user, &seen, diary->oldest_possible);
        keep_states(diary, diary->oldest_possible + 1);
        return true;
}

static bool has_stayed_connected(const struct user *user) {
        struct sim *sim = user->storm->sim;

        return sim_status(sim, user->client).connected &&
               virtual_link_counters(sim_link(sim, user->client)).dials == user->dials;
}

/* It then shows the newer of stick and machine for each file and name, which together need not be any one state. */
static bool may_show_a_stick_apart(const struct user *user) {
        struct sim *sim = user->storm->sim;
        size_t count;
        CLEANUP(free) struct known_device *devices = wolverine_list_devices(sim_wolverine(sim, user->client), &count);
        bool connected = sim_status(sim, user->client).connected;

        for (size_t i = 0; i < count; i++)
                if (devices[i].folder && !devices[i].current && (devices[i].status.attached || !connected))
                        return true;
        return false;
}

void diary_verify_from(struct user *reader, const struct user *owner) {
        SCOPED(picture_release) struct picture seen = { 0 };

        /* Every client has heard of the first state with something in it, so an empty listing is not excused by age. */
        if (!look(reader, owner, &seen) || may_show_a_stick_apart(reader))
                return;
        size_t state = find_state(reader, owner, &seen, 1);
        if (state < reader->heard[owner->client] && has_stayed_connected(reader))
                FAIL("stale: %s sees the folder %s in state %zu, and has synced since state %zu",
                     sim_name(reader->client), sim_name(owner->client), state, reader->heard[owner->client]);
}

void diary_secure(struct diary *diary, enum safety safety) {
        diary->fsynced = MAX(diary->fsynced, diary->oldest_possible);
        if (safety == SAFE_FROM_LOSS)
                diary->synced = diary->fsynced;
}

void diary_endanger(struct diary *diary, enum safety needed) {
        if (needed == SAFE_FROM_LOSS)
                diary->fsynced = diary->synced;
        diary->oldest_possible = diary->fsynced;
}
