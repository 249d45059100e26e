/* The oracle for the folder that all clients change. It predicts no merge. It notes what each deed had in view, and so
 * knows which contents may exist, and which writes were given up on purpose.
 *
 * The look and the deed happen at one instant: a call that would wait is interrupted, and both are tried again. */
#include <errno.h>

#include "tests/sim/storm.h"
#include "tests/support/test.h"

#define TRIES_MAX 4
#define RETRY_DELAY_MAX (300 * MILLISECOND)
#define GUESSES_MAX 3

/* The file that a deed changes or removes. If it was not read, it is one of the contents of its size. */
struct sight {
        struct handle *handle;
        struct stat attributes;
        struct content *guesses[GUESSES_MAX];
        size_t count;
};

static void sight_release(struct sight *sight) {
        if (sight->handle)
                handle_close(sight->handle);
}

void shared_check_result(const struct user *user, int result) {
        static const int ordinary[] = { 0,      ENOENT, EEXIST, ENOTDIR, EISDIR, ENOTEMPTY,
                                        EINVAL, EPERM,  EINTR,  ENODATA, EAGAIN };

        for (size_t i = 0; i < ELEMENTS(ordinary); i++)
                if (result == -ordinary[i])
                        return;
        if (!storm_explains(user, result))
                FAIL("wrong error: %s gets \"%s\" in step %u", sim_name(user->client), strerror(-result),
                     user->storm->step);
}

/* The server gives only a file's newest map. So what was never cached of a file that was unlinked here is out of reach
 * once another machine has brought the file back and rewritten it. */
void shared_check_read(const struct user *user, const struct descriptor *descriptor, int result) {
        if (result != -ESTALE || !descriptor || !descriptor->deleted_here)
                shared_check_result(user, result);
}

static bool removes(const struct deed *deed) {
        return deed->kind == DEED_UNLINK || (deed->kind == DEED_RENAME && deed->rename_mode == RENAME_MODE_REPLACE);
}

static bool guess(const struct ledger *ledger, struct sight *sight) {
        for (struct content *known = ledger->contents; known; known = known->hh.next) {
                if (!known->shared || known->count * CELL_SIZE != (uint64_t) sight->attributes.st_size)
                        continue;
                if (sight->count == GUESSES_MAX)
                        return false;
                sight->guesses[sight->count++] = known;
        }
        if (sight->count == 0)
                FAIL("wrong bytes: no file has ever had the size %zu", (size_t) sight->attributes.st_size);
        return true;
}

/* Where the size tells the content, it is not always read: a write must also work on what is not cached. */
static int look(struct user *user, const struct deed *deed, bool blindly, struct sight *sight) {
        struct storm *storm = user->storm;
        struct kernel *kernel = sim_kernel(storm->sim, user->client);
        const char *path = deed->kind == DEED_RENAME ? deed->to : deed->path;

        int r = deed->kind == DEED_RENAME ? kernel_open(kernel, path, &sight->handle)
                                          : deed_open(deed, kernel, &sight->handle);
        if (r < 0 || !S_ISREG(handle_type(sight->handle)))
                return r == -ENOENT && deed->kind == DEED_RENAME ? 0 : r;
        r = handle_stat(sight->handle, &sight->attributes);
        if (r < 0)
                return r;

        bool guessed = guess(storm->ledger, sight);

        if (blindly && guessed && sight->count == 1)
                return 0;
        r = read_content(storm->ledger, sight->handle, path, &sight->guesses[0]);
        if (r == 0)
                sight->count = 1;
        shared_check_read(user, deed->descriptor, r);
        return guessed ? 0 : r;
}

static bool is_same_file(struct handle *a, const struct sight *sight) {
        struct stat attributes;

        return a == sight->handle ||
               (handle_stat(a, &attributes) == 0 && attributes.st_ino == sight->attributes.st_ino);
}

static void note_removal(struct user *user, const struct sight *sight) {
        struct ledger *ledger = user->storm->ledger;
        struct stat after;

        /* A rename onto itself, or a call that has failed, has removed nothing. */
        if (sight->count == 0 || sight->attributes.st_nlink > 1 ||
            (handle_stat(sight->handle, &after) == 0 && after.st_nlink > 0 &&
             !user->storm->plights[user->client].may_fail))
                return;

        for (size_t i = 0; i < sight->count; i++)
                ledger_give_up(ledger, sight->guesses[i], ledger->empty);
        for (size_t i = 0; i < DESCRIPTORS_MAX; i++)
                if (user->descriptors[i].handle && is_same_file(user->descriptors[i].handle, sight))
                        user->descriptors[i].deleted_here = true;
}

static void note_edit(struct ledger *ledger, const struct deed *deed, const struct sight *sight, bool returned) {
        bool nameless = deed->descriptor && deed->descriptor->deleted_here;

        for (size_t i = 0; i < sight->count; i++) {
                struct content *outcome = deed_outcome(deed, ledger, sight->guesses[i]);

                outcome->existed = outcome->shared = true;
                ledger_give_up(ledger, sight->guesses[i], outcome);
        }
        if (returned && deed->data_is_new && !nameless)
                ledger_acknowledge(ledger, deed->data);
}

static int look_and_do(struct user *user, const struct deed *deed, bool blindly) {
        SCOPED(sight_release) struct sight sight = { 0 };

        int r = look(user, deed, blindly, &sight);
        if (r < 0)
                return r;
        if (sight.count > 0 && user->storm->verbose) {
                CLEANUP(free) char *text = content_text(sight.guesses[0]);

                storm_say(user->storm, user->client, "    has %s in view (1 of %zu), with %u links, inode %llx", text,
                          sight.count, (unsigned) sight.attributes.st_nlink,
                          (unsigned long long) sight.attributes.st_ino);
        }

        /* A call under which the disk fails may or may not have reached it. */
        r = deed_perform(deed, user->storm->sim, user->client);
        if (r < 0 && r != -EIO)
                return r;
        if (removes(deed))
                note_removal(user, &sight);
        else
                note_edit(user->storm->ledger, deed, &sight, r == 0);
        return r;
}

static int do_in_view(struct user *user, const struct deed *deed) {
        struct storm *storm = user->storm;
        struct kernel *kernel = sim_kernel(storm->sim, user->client);
        bool blindly = chance_one_in(&storm->chance, 2);

        for (unsigned try = 1;; try++) {
                kernel_set_hasty(kernel, true);
                int r = look_and_do(user, deed, blindly);
                kernel_set_hasty(kernel, false);
                if (r != -EINTR || try == TRIES_MAX)
                        return r;

                if (try > 1)
                        sim_wait(storm->sim, chance_below(&storm->chance, RETRY_DELAY_MAX));

                SCOPED(sight_release) struct sight sight = { 0 };

                r = look(user, deed, blindly, &sight);
                if (r < 0)
                        return r;
        }
}

int shared_do(struct user *user, const struct deed *deed) {
        CLEANUP(free) char *text = deed_text(deed);
        int r = removes(deed) || deed->kind >= DEED_WRITE ? do_in_view(user, deed)
                                                          : deed_perform(deed, user->storm->sim, user->client);

        storm_say(user->storm, user->client, "%s: %s", text, strerror(-r));
        shared_check_read(user, deed->descriptor, r);
        return r;
}
