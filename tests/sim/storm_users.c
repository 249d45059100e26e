/* What the users of a storm do. Each habit works in the shared folder and in the user's own alike. */
#include <errno.h>

#include "tests/sim/storm.h"
#include "tests/support/test.h"

#define SMALL_CELLS_MAX 30
#define LARGE_CELLS_MAX (400 * KIB / CELL_SIZE)
#define LARGE_ODDS 40
#define SYNC_TIMEOUT_MAX (20 * SECOND)

/* A user, and the folder in which they are about to do something. */
struct task {
        struct user *user;
        struct chance *chance;
        struct kernel *kernel;
        const char *folder;
};

static bool is_shared(const char *path) {
        return path_is_below(path, SHARED_FOLDER) || strcmp(path, SHARED_FOLDER) == 0;
}

static int perform(const struct task *task, struct deed deed) {
        return is_shared(deed.path) ? shared_do(task->user, &deed) : diary_do(task->user, &deed);
}

static bool is_dot(const char *name) {
        return strcmp(name, ".") == 0 || strcmp(name, "..") == 0;
}

static struct listing list(const struct task *task, const char *path) {
        CLEANUP(handle_close) struct handle *folder = NULL;
        struct listing listing = { 0 };

        int r = kernel_open(task->kernel, path, &folder);
        if (r == 0 && S_ISDIR(handle_type(folder)))
                r = handle_list(folder, &listing);
        shared_check_result(task->user, r);
        return listing;
}

/* Few, so that users meet. Now and then a file gets a folder's name, or one of the greatest length. */
static char *pick_name(const struct task *task, bool for_folder) {
        static const char *const folders[] = { "", "", "", "", "", "", "", "", "d/", "d/", "d/", "e/", "d/e/", "e/d/" };
        static const char *const names[] = { "a", "a", "b", "c.txt", "d", "e" };
        const char *folder = folders[chance_below(task->chance, ELEMENTS(folders))];

        if (chance_one_in(task->chance, 60))
                return string_format("%s/%0*d.txt", task->folder, NAME_SIZE_MAX - 4, 0);
        if (chance_one_in(task->chance, 12))
                for_folder = !for_folder;
        return string_format("%s/%s%s", task->folder, folder,
                             names[for_folder ? chance_between(task->chance, 4, 5) : chance_below(task->chance, 4)]);
}

/* Mostly from a listing, which is how conflict copies get their turn. */
static char *pick_old(const struct task *task, bool for_folder) {
        char *path = pick_name(task, for_folder);

        if (chance_one_in(task->chance, 5))
                return path;

        CLEANUP(free) char *folder = string_format("%.*s", (int) (strrchr(path, '/') - path), path);
        SCOPED(listing_release) struct listing listing = list(task, folder);
        size_t first = chance_next(task->chance) % (listing.entries.count + 1);

        for (size_t i = 0; i < listing.entries.count; i++) {
                const struct listing_entry *entry = &listing.entries.items[(first + i) % listing.entries.count];

                if (!is_dot(entry->name) && S_ISDIR(entry->type) == for_folder) {
                        free(path);
                        return string_format("%s/%s", folder, entry->name);
                }
        }
        return path;
}

static size_t pick_count(const struct task *task) {
        return chance_between(task->chance, 1,
                              chance_one_in(task->chance, LARGE_ODDS) ? LARGE_CELLS_MAX : SMALL_CELLS_MAX);
}

static struct deed writing(const struct task *task, enum deed_kind kind, const char *path) {
        struct storm *storm = task->user->storm;

        return (struct deed){ kind, path, .data_is_new = true,
                              .data = ledger_mint(storm->ledger, task->user->client, storm->step, pick_count(task)) };
}

static struct deed pick_edit(const struct task *task, const char *path) {
        size_t offset = pick_count(task) - 1;
        struct deed deed;

        switch (chance_below(task->chance, 10)) {
        case 0:
                return (struct deed){ DEED_TRUNCATE, path, .offset = offset };
        case 1:
                return (struct deed){ DEED_ZERO, path, .offset = offset,
                                      .data = ledger_zeros(task->user->storm->ledger, pick_count(task)) };
        case 2 ... 5:
                deed = writing(task, DEED_WRITE, path);
                deed.offset = offset;
                return deed;
        default:
                return writing(task, DEED_APPEND, path);
        }
}

/* Creates the file, or empties it. */
static int start_file(const struct task *task, const char *path) {
        int r = perform(task, (struct deed){ DEED_CREATE, path, .mode = S_IFREG | 0644 });

        return r == 0 ? 0 : perform(task, (struct deed){ DEED_TRUNCATE, path });
}

static void write_file(const struct task *task) {
        CLEANUP(free) char *path = pick_name(task, false);

        if (start_file(task, path) == 0 && !chance_one_in(task->chance, 8))
                perform(task, writing(task, DEED_WRITE, path));
}

static void edit_in_place(const struct task *task) {
        CLEANUP(free) char *path = pick_old(task, false);

        perform(task, pick_edit(task, path));
}

static void save_by_rename(const struct task *task) {
        CLEANUP(free) char *path = pick_name(task, false);
        CLEANUP(free)
        char *draft =
                string_format("%.100s.%s", path, chance_one_in(task->chance, 2) ? "new" : sim_name(task->user->client));

        if (start_file(task, draft) < 0 || perform(task, writing(task, DEED_WRITE, draft)) < 0)
                return;
        if (chance_one_in(task->chance, 4))
                user_fsync(task->user);
        if (chance_one_in(task->chance, 6))
                storm_pass_time(task->user->storm);
        perform(task, (struct deed){ DEED_RENAME, draft, path });
}

static struct content *read_path(const struct task *task, const char *path) {
        CLEANUP(handle_close) struct handle *file = NULL;
        struct content *content = NULL;

        int r = kernel_open(task->kernel, path, &file);
        if (r == 0 && S_ISREG(handle_type(file)))
                r = read_content(task->user->storm->ledger, file, path, &content);
        storm_say(task->user->storm, task->user->client, "read %s: %s", path, strerror(-r));
        shared_check_result(task->user, r);
        return content;
}

/* Equal content is merged, and its chunks are shared. The copy leaves its folder alone, and so the ledger's claims. */
static void copy_file(const struct task *task) {
        CLEANUP(free) char *from = pick_old(task, false), *to = pick_name(task, false);
        const struct content *content = read_path(task, from);

        if (content && content->count > 0 && content->count * CELL_SIZE <= REQUEST_DATA_SIZE_MAX &&
            start_file(task, to) == 0)
                perform(task, (struct deed){ DEED_WRITE, to, .data = content,
                                             .source = chance_one_in(task->chance, 3) ? NULL : from });
}

static void descriptor_close(struct descriptor *descriptor) {
        if (descriptor->handle)
                handle_close(descriptor->handle);
        free(descriptor->path);
        *descriptor = (struct descriptor){ 0 };
}

void user_close_files(struct user *user) {
        for (size_t i = 0; i < DESCRIPTORS_MAX; i++)
                descriptor_close(&user->descriptors[i]);
}

static void descriptor_open(const struct task *task, struct descriptor *descriptor) {
        CLEANUP(free) char *path = pick_old(task, false);
        CLEANUP(handle_close) struct handle *file = NULL;
        const struct picture *own = diary_present(&task->user->diary);
        const struct picture_entry *modelled = own ? picture_find(own, path) : NULL;

        int r = kernel_open(task->kernel, path, &file);

        storm_say(task->user->storm, task->user->client, "open %s: %s", path, strerror(-r));
        shared_check_result(task->user, r);
        if (r == 0 && S_ISREG(handle_type(file)) && (modelled || is_shared(path)))
                *descriptor = (struct descriptor){ TAKE(file), TAKE(path), modelled ? modelled->object : 0 };
}

static void use_descriptor(const struct task *task) {
        struct descriptor *descriptor = &task->user->descriptors[chance_below(task->chance, DESCRIPTORS_MAX)];
        struct content *content;

        if (chance_one_in(task->chance, 8))
                descriptor_close(descriptor);
        if (!descriptor->handle)
                descriptor_open(task, descriptor);
        else if (chance_one_in(task->chance, 5)) {
                storm_say(task->user->storm, task->user->client, "read the descriptor of %s", descriptor->path);
                shared_check_read(
                        task->user, descriptor,
                        read_content(task->user->storm->ledger, descriptor->handle, descriptor->path, &content));
        } else {
                struct deed deed = pick_edit(task, descriptor->path);

                deed.descriptor = descriptor;
                perform(task, deed);
        }
}

static void make_folder(const struct task *task) {
        CLEANUP(free) char *path = pick_name(task, true);

        perform(task, (struct deed){ DEED_CREATE, path, .mode = S_IFDIR | 0755 });
}

static void make_special(const struct task *task) {
        CLEANUP(free) char *path = pick_name(task, false);
        mode_t mode = chance_one_in(task->chance, 3) ? S_IFIFO | 0644 : S_IFLNK | 0777;

        perform(task, (struct deed){ DEED_CREATE, path, .mode = mode, .mark = chance_between(task->chance, 1, 3) });
}

static void make_link(const struct task *task) {
        CLEANUP(free) char *from = pick_old(task, false), *to = pick_name(task, false);

        perform(task, (struct deed){ DEED_LINK, from, to });
}

static void move(const struct task *task, bool folder, enum rename_mode mode) {
        CLEANUP(free) char *from = pick_old(task, folder);
        CLEANUP(free) char *to = mode == RENAME_MODE_EXCHANGE ? pick_old(task, folder) : pick_name(task, folder);

        perform(task, (struct deed){ DEED_RENAME, from, to, .rename_mode = mode });
}

static void move_file(const struct task *task) {
        move(task, false, chance_one_in(task->chance, 3) ? RENAME_MODE_KEEP : RENAME_MODE_REPLACE);
}

static void move_folder(const struct task *task) {
        move(task, true, RENAME_MODE_REPLACE);
}

static void exchange(const struct task *task) {
        move(task, chance_one_in(task->chance, 4), RENAME_MODE_EXCHANGE);
}

static void remove_file(const struct task *task) {
        CLEANUP(free) char *path = pick_old(task, false);

        perform(task, (struct deed){ DEED_UNLINK, path });
}

static void remove_below(const struct task *task, const char *path) {
        SCOPED(listing_release) struct listing listing = list(task, path);

        ARRAY_FOREACH (entry, &listing.entries) {
                CLEANUP(free) char *below = string_format("%s/%s", path, entry->name);

                if (!S_ISDIR(entry->type))
                        perform(task, (struct deed){ DEED_UNLINK, below });
                else if (!is_dot(entry->name))
                        remove_below(task, below);
        }
        perform(task, (struct deed){ DEED_REMOVE_FOLDER, path });
}

static void remove_tree(const struct task *task) {
        CLEANUP(free) char *path = pick_old(task, true);

        remove_below(task, path);
}

static void change_attributes(const struct task *task) {
        CLEANUP(free) char *path = pick_old(task, chance_one_in(task->chance, 4));

        if (chance_one_in(task->chance, 2))
                perform(task, (struct deed){ DEED_CHMOD, path, .mode = 0700 | chance_below(task->chance, 0100) });
        else
                perform(task, (struct deed){ DEED_MARK, path, .mark = chance_below(task->chance, 4) });
}

static void read_part(const struct task *task) {
        CLEANUP(free) char *path = pick_old(task, false);
        CLEANUP(handle_close) struct handle *file = NULL;
        CLEANUP(payload_unref) struct payload *part = NULL;
        size_t offset = pick_count(task) - 1;

        int r = kernel_open(task->kernel, path, &file);
        if (r == 0 && S_ISREG(handle_type(file)))
                r = handle_read(file, offset * CELL_SIZE, pick_count(task) * CELL_SIZE, &part);
        storm_say(task->user->storm, task->user->client, "read a part of %s: %s", path, strerror(-r));
        shared_check_result(task->user, r);
        if (part)
                ledger_recognise_part(task->user->storm->ledger, offset, payload_bytes(part), path);
}

/* At any one instant, each name that is listed is there, and each file has as many names as it says. */
static void read_shared(struct user *user) {
        SCOPED(picture_release) struct picture picture = { 0 };

        int r = picture_take(user->storm->sim, user->client, user->storm->ledger, SHARED_FOLDER, &picture);

        storm_say(user->storm, user->client, "read all of " SHARED_FOLDER ": %s", strerror(-r));
        if (r < 0 && r != -EAGAIN && !storm_explains(user, r))
                FAIL("wrong error: %s cannot read the shared folder: %s", sim_name(user->client), strerror(-r));
}

static void read_tree(const struct task *task) {
        const struct user *owner = &task->user->storm->users[chance_below(task->chance, USER_COUNT)];

        if (is_shared(task->folder))
                read_shared(task->user);
        else if (owner == task->user)
                diary_verify(task->user);
        else
                diary_verify_from(task->user, owner);
}

static void secure(struct user *user, enum safety safety) {
        ledger_secure(user->storm->ledger, user->client, safety);
        diary_secure(&user->diary, safety);
}

int user_fsync(struct user *user) {
        CLEANUP(handle_close) struct handle *root = NULL;

        assert_ok(kernel_open(sim_kernel(user->storm->sim, user->client), "", &root));
        int r = handle_request(root, &(struct request){ REQUEST_SYNC_JOURNAL }, NULL);

        storm_say(user->storm, user->client, "fsync: %s", strerror(-r));
        if (r == 0)
                secure(user, SAFE_FROM_POWER_CUT);
        else if (r == -ENETDOWN || !storm_explains(user, r))
                FAIL("wrong error: %s cannot fsync: %s", sim_name(user->client), strerror(-r));
        return r;
}

int user_sync(struct user *user, usec_t timeout) {
        int r = sim_try_sync(user->storm->sim, user->client, timeout);

        storm_say(user->storm, user->client, "sync: %s", strerror(-r));
        if (r < 0)
                return r;
        secure(user, SAFE_FROM_LOSS);
        for (enum machine owner = 0; owner < USER_COUNT; owner++)
                user->heard[owner] = user->storm->users[owner].diary.synced;
        user->dials = virtual_link_counters(sim_link(user->storm->sim, user->client)).dials;
        return r;
}

static void call_fsync(const struct task *task) {
        user_fsync(task->user);
}

static void call_sync(const struct task *task) {
        user_sync(task->user, chance_between(task->chance, MILLISECOND, SYNC_TIMEOUT_MAX));
}

static const struct {
        void (*act)(const struct task *task);
        unsigned weight;
} habits[] = {
        { write_file, 6 },  { edit_in_place, 10 }, { save_by_rename, 5 }, { use_descriptor, 12 },   { copy_file, 4 },
        { make_folder, 4 }, { make_special, 1 },   { make_link, 3 },      { move_file, 4 },         { move_folder, 3 },
        { exchange, 2 },    { remove_file, 3 },    { remove_tree, 1 },    { change_attributes, 3 }, { read_part, 3 },
        { read_tree, 6 },   { call_fsync, 3 },     { call_sync, 2 },
};

static struct task task_in(struct user *user, const char *folder) {
        return (struct task){ user, &user->storm->chance, sim_kernel(user->storm->sim, user->client), folder };
}

void user_act(struct user *user) {
        struct chance *chance = &user->storm->chance;
        struct task task = task_in(user, chance_one_in(chance, 3) ? sim_name(user->client) : SHARED_FOLDER);
        unsigned total = 0;
        size_t habit = 0;

        for (size_t i = 0; i < ELEMENTS(habits); i++)
                if (user->storm->habits >> i & 1) {
                        total += habits[i].weight;
                        if (chance_below(chance, total) < habits[i].weight)
                                habit = i;
                }
        habits[habit].act(&task);
}

void user_furnish(struct user *user) {
        struct task own = task_in(user, sim_name(user->client)), shared = task_in(user, SHARED_FOLDER);
        CLEANUP(free) char *keepsake = string_format("%s/keepsake", own.folder);

        assert_ok(start_file(&own, keepsake));
        assert_ok(perform(&own, writing(&own, DEED_WRITE, keepsake)));
        make_folder(&own);
        write_file(&own);
        make_folder(&shared);
        write_file(&shared);
        write_file(&shared);
}
