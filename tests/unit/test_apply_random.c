/* Random transactions against the volume's invariants. SEED=N replays one seed; SEEDS=N tries that many. */
#include <inttypes.h>
#include <stdio.h>

#include "server/records.h"
#include "tests/support/chance.h"
#include "tests/support/replica.h"
#include "tests/support/test.h"

#define CLIENTS 3
#define ROUNDS 4
#define STEPS_PER_ROUND 45
#define PATH_SIZE 8
#define FORGERIES_ACCEPTED 12
#define FORGERIES_MAX 20000

static uint64_t failing_seed;

static void for_each_seed(void (*run)(uint64_t seed)) {
        const char *one = getenv("SEED"), *count = getenv("SEEDS");
        uint64_t first = one ? strtoull(one, NULL, 10) : 1;
        uint64_t last = one ? first : count ? strtoull(count, NULL, 10) : 100;

        for (failing_seed = first; failing_seed <= last; failing_seed++)
                run(failing_seed);
        failing_seed = 0;
}

static int tell_seed(__attribute__((unused)) void **state) {
        if (failing_seed != 0)
                print_error("replay with SEED=%" PRIu64 "\n", failing_seed);
        return 0;
}

/* Few names, so that clients keep meeting. */
static void random_path(struct chance *chance, char ret[PATH_SIZE]) {
        size_t depth = 1 + chance_below(chance, 2) + chance_one_in(chance, 4);

        for (size_t i = 0; i < depth; i++) {
                ret[2 * i] = (char) ('a' + chance_below(chance, 3));
                ret[2 * i + 1] = i + 1 < depth ? '/' : '\0';
        }
}

static bool try_call(struct replica *replica, struct chance *chance, const char *mark) {
        char path[PATH_SIZE], other[PATH_SIZE];
        const char *text = chance_one_in(chance, 4) ? "common" : mark;

        random_path(chance, path);
        random_path(chance, other);
        switch (chance_below(chance, 12)) {
        case 0:
        case 1:
                return replica_mkdir(replica, path);
        case 2:
                return replica_write(replica, path, text);
        case 3:
        case 4:
                return replica_append(replica, path, text);
        case 5:
                return replica_save(replica, path, text);
        case 6:
                return replica_chmod(replica, path, chance_below(chance, 0777));
        case 7:
                return replica_link(replica, path, other);
        case 8:
                return replica_remove(replica, path);
        default:
                return replica_move(replica, path, other);
        }
}

static void random_call(struct replica *replica, struct chance *chance, unsigned round, unsigned step) {
        CLEANUP(free) char *mark = string_format("<%u.%u>", round, step);

        while (!try_call(replica, chance, mark))
                continue;
}

static bool holds_text(const char *files, const char *text) {
        CLEANUP(free) char *padded = string_format("%s ", files), *wanted = string_format("=%s ", text);

        return strstr(padded, wanted) != NULL;
}

/* Nobody else has seen what a client wrote in this round, so nobody can have meant to remove it. */
static void expect_own_writes_kept(struct replica *replica, unsigned round, const char *volume) {
        CLEANUP(free) char *view = replica_describe(replica), *mark = string_format("<%u.", round);

        for (char *rest = view, *word; (word = strsep(&rest, " "));)
                if (strstr(word, mark) && !holds_text(volume, strchr(word, '=') + 1))
                        FAIL("%s is not among: %s", word, volume);
}

static void run_stale_clients(uint64_t seed) {
        static const char *const names[CLIENTS] = { "ada", "bob", "eve" };
        CLEANUP(shelf_free) struct shelf *shelf = shelf_new(seed);
        struct replica *replicas[CLIENTS];
        struct chance chance = { seed };
        unsigned push_odds = chance_between(&chance, 1, 6);

        for (size_t i = 0; i < CLIENTS; i++)
                replicas[i] = replica_new(shelf, names[i], 1000 * (i + 1));

        for (unsigned round = 0; round < ROUNDS; round++) {
                for (unsigned step = 0; step < STEPS_PER_ROUND; step++) {
                        struct replica *replica = replicas[chance_below(&chance, CLIENTS)];

                        random_call(replica, &chance, round, step);
                        if (chance_one_in(&chance, push_odds))
                                replica_push(replica);
                        if (chance_one_in(&chance, 8))
                                shelf_verify(shelf);
                }
                for (size_t i = 0; i < CLIENTS; i++)
                        replica_push(replicas[i]);
                shelf_verify(shelf);

                CLEANUP(free) char *volume = shelf_describe(shelf);
                for (size_t i = 0; i < CLIENTS; i++) {
                        expect_own_writes_kept(replicas[i], round, volume);
                        replica_pull(replicas[i]);
                }
        }

        for (size_t i = 0; i < CLIENTS; i++)
                replica_free(replicas[i]);
}

TEST(stale_clients_are_never_refused_and_lose_no_write) {
        for_each_seed(run_stale_clients);
}

static void run_lone_client(uint64_t seed) {
        CLEANUP(shelf_free) struct shelf *shelf = shelf_new(seed);
        CLEANUP(replica_free) struct replica *replica = replica_new(shelf, "ada", 1000);
        struct chance chance = { seed };

        for (unsigned round = 0; round < 2 * ROUNDS; round++) {
                for (unsigned step = chance_below(&chance, 20); step > 0; step--)
                        random_call(replica, &chance, round, step);
                assert_int_equal(replica_push(replica)->forwards.size, 0);

                CLEANUP(free) char *view = replica_describe(replica), *volume = shelf_describe(shelf);
                assert_string_equal(volume, view);
        }
        shelf_verify(shelf);
}

TEST(a_lone_client_gets_exactly_what_it_has) {
        for_each_seed(run_lone_client);
}

/* Transactions that are well formed, and otherwise follow no rule. */
struct forger {
        struct shelf *shelf;
        struct chance chance;
        uint64_t ids[8];
        size_t count;
        struct version versions[4]; /* of recent transactions */
};

static struct object_id forge_child(struct forger *forger) {
        if (chance_one_in(&forger->chance, 3))
                return OBJECT_NONE;
        return (struct object_id){ forger->ids[1 + chance_below(&forger->chance, forger->count - 1)] };
}

static struct inode_change forge_inode(struct forger *forger, struct object_id id) {
        struct chance *chance = &forger->chance;
        struct inode_change change = { .before.mode = id.value % 2 ? S_IFDIR : S_IFREG };

        change.created = !records_get_inode(shelf_rows(forger->shelf), id, &change.before) || chance_one_in(chance, 20);
        if (chance_one_in(chance, 4))
                change.before.data_version = forger->versions[chance_below(chance, ELEMENTS(forger->versions))];
        change.after = change.before;
        change.after.links = chance_below(chance, 3);
        if (S_ISREG(change.after.mode) && chance_one_in(chance, 2)) {
                change.after.data_version = VERSION_SELF;
                change.after.size = chance_below(chance, 12);
        }
        return change;
}

static void forge_object(struct forger *forger, struct object_id id, struct writer *changes) {
        struct chance *chance = &forger->chance;
        struct inode_change inode = forge_inode(forger, id);

        write_change(changes, &(struct change){ CHANGE_INODE, id, .inode = inode });
        for (uint64_t n = chance_below(chance, 4); S_ISDIR(inode.after.mode) && n > 0; n--) {
                struct entry_change entry = { bytes_of(&"abc"[chance_below(chance, 3)], 1) };

                entry.before = forge_child(forger);
                entry.after = forge_child(forger);
                write_change(changes, &(struct change){ CHANGE_ENTRY, id, .entry = entry });
        }
        for (uint64_t n = chance_below(chance, 3); version_equal(inode.after.data_version, VERSION_SELF) && n > 0;
             n--) {
                struct extent extent = shelf_put_chunk(forger->shelf, chance_below(chance, 4), bytes_of_string("xyz"));

                write_change(changes, &(struct change){ CHANGE_EXTENT, id, .extent = extent });
        }
}

static void run_forger(uint64_t seed) {
        CLEANUP(shelf_free) struct shelf *shelf = shelf_new(seed);
        struct forger forger = { shelf, { seed } };
        unsigned accepted = 0;

        for (unsigned step = 0; accepted < FORGERIES_ACCEPTED && step < FORGERIES_MAX; step++) {
                SCOPED(writer_release) struct writer changes = { 0 };

                forger.count = chance_between(&forger.chance, 2, 5);
                for (size_t i = 0; i < forger.count; i++)
                        forger.ids[i] = i == 0 ? 1 : forger.ids[i - 1] + chance_between(&forger.chance, 1, 3);
                for (size_t i = 0; i < forger.count; i++)
                        forge_object(&forger, (struct object_id){ forger.ids[i] }, &changes);

                struct transaction transaction = { version_after(VERSION_NONE, bytes_of(&step, sizeof(step))),
                                                   .changes = writer_bytes(&changes) };
                enum verdict verdict = shelf_apply(shelf, "eve", &transaction)->verdict;
                if (verdict == VERDICT_INVALID || verdict == VERDICT_MISSING_BASE)
                        continue;
                assert_int_equal(verdict, VERDICT_OK);
                forger.versions[accepted++ % ELEMENTS(forger.versions)] = transaction.id;
                shelf_verify(shelf);
        }
        assert_int_equal(accepted, FORGERIES_ACCEPTED);
}

TEST(no_transaction_breaks_the_tree) {
        for_each_seed(run_forger);
}

/* Any change may be missing, and any object unknown. */
static void forge_salvage(struct forger *forger, struct writer *changes) {
        SCOPED(writer_release) struct writer whole = { 0 };

        forger->count = chance_between(&forger->chance, 2, ELEMENTS(forger->ids));
        for (size_t i = 0; i < forger->count; i++)
                forger->ids[i] = i == 0 ? 1 : forger->ids[i - 1] + chance_between(&forger->chance, 1, 9);
        for (size_t i = 0; i < forger->count; i++)
                forge_object(forger, (struct object_id){ forger->ids[i] }, &whole);

        for (struct reader rest = reader_of(writer_bytes(&whole)); reader_more(&rest);) {
                struct change change = read_change(&rest);

                if (change.kind == CHANGE_INODE && change.inode.created && chance_one_in(&forger->chance, 2))
                        change.inode = (struct inode_change){ false, { change.inode.after.mode }, change.inode.after };
                if (!chance_one_in(&forger->chance, 6))
                        write_change(changes, &change);
        }
}

static void run_salvager(uint64_t seed) {
        CLEANUP(shelf_free) struct shelf *shelf = shelf_new(seed);
        struct forger forger = { shelf, { seed } };

        for (unsigned step = 0; step < FORGERIES_ACCEPTED; step++) {
                SCOPED(writer_release) struct writer changes = { 0 };

                forge_salvage(&forger, &changes);
                struct transaction transaction = { version_after(VERSION_NONE, bytes_of(&step, sizeof(step))),
                                                   .changes = writer_bytes(&changes), .salvaged = true };
                assert_int_equal(shelf_apply(shelf, "eve", &transaction)->verdict, VERDICT_OK);
                shelf_verify(shelf);
        }
}

TEST(a_salvaged_transaction_is_never_refused) {
        for_each_seed(run_salvager);
}

static void forge_relic(struct forger *forger, struct writer *changes) {
        struct chance *chance = &forger->chance;
        struct object_id id = { chance_between(chance, 2, 12) }, folder = { chance_between(chance, 1, 12) };
        struct inode inode = { id.value % 2 ? S_IFDIR : S_IFREG, .links = chance_between(chance, 1, 2),
                               .size = id.value % 2 ? 0 : 6, .data_version = { { 2, chance_below(chance, 4) } },
                               .meta_version = { { 3, chance_below(chance, 4) } } };

        write_change(changes, &(struct change){ CHANGE_INODE, id, .inode = { true, .after = inode } });
        if (!object_equal(folder, id))
                write_change(changes, &(struct change){
                                              CHANGE_ENTRY, folder,
                                              .entry = { bytes_of(&"abc"[chance_below(chance, 3)], 1), .after = id } });
        for (uint64_t offset = 0; offset < inode.size; offset += 3)
                if (!chance_one_in(chance, 3)) {
                        struct extent extent = shelf_put_chunk(forger->shelf, offset,
                                                               bytes_of(&"uvwxyz"[inode.data_version.bytes[1]], 3));
                        write_change(changes, &(struct change){ CHANGE_EXTENT, id, .extent = extent });
                }
}

static void run_reinstater(uint64_t seed) {
        CLEANUP(shelf_free) struct shelf *shelf = shelf_new(seed);
        struct forger forger = { shelf, { seed } };

        for (unsigned step = 0; step < FORGERIES_ACCEPTED; step++) {
                SCOPED(writer_release) struct writer changes = { 0 };
                struct transaction transaction = { version_after(VERSION_NONE, bytes_of(&step, sizeof(step))) };

                for (uint64_t n = chance_between(&forger.chance, 1, 4); n > 0; n--)
                        forge_relic(&forger, &changes);
                transaction.changes = writer_bytes(&changes);
                transaction.purpose = chance_one_in(&forger.chance, 5) ? TRANSACTION_SUPPLIES : TRANSACTION_REINSTATES;
                transaction.seen = step / 4 + chance_below(&forger.chance, 4);
                assert_int_equal(shelf_apply(shelf, "eve", &transaction)->verdict, VERDICT_OK);
                shelf_verify(shelf);
        }
}

TEST(no_relic_breaks_the_tree) {
        for_each_seed(run_reinstater);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test_teardown(a_lone_client_gets_exactly_what_it_has, tell_seed),
                cmocka_unit_test_teardown(stale_clients_are_never_refused_and_lose_no_write, tell_seed),
                cmocka_unit_test_teardown(no_transaction_breaks_the_tree, tell_seed),
                cmocka_unit_test_teardown(a_salvaged_transaction_is_never_refused, tell_seed),
                cmocka_unit_test_teardown(no_relic_breaks_the_tree, tell_seed),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
