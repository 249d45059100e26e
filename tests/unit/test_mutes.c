/* Which items of a commit get past a stream's mutes. */
#include "server/mutes.h"
#include "tests/support/chance.h"
#include "tests/support/test.h"

enum { MUTED = 10, HELD, NEW_FILE, NEW_FOLDER };

/* Every other id, so that each is a run of its own. */
static void mute(struct mutes *mutes, uint64_t first, uint64_t count, bool whole) {
        SCOPED(writer_release) struct writer ids = { 0 };

        for (uint64_t i = 0; i < count; i++)
                write_object_id(&ids, (struct object_id){ first + 2 * i });
        mutes_add(mutes, whole ? &(struct mute_lists){ .objects = writer_bytes(&ids) }
                               : &(struct mute_lists){ .listings = writer_bytes(&ids) });
}

static void mute_gap(struct mutes *mutes, uint64_t first, uint64_t last) {
        SCOPED(writer_release) struct writer ids = { 0 };

        write_object_id(&ids, (struct object_id){ first });
        write_object_id(&ids, (struct object_id){ last });
        mutes_add(mutes, &(struct mute_lists){ .gaps = writer_bytes(&ids) });
}

static void add_link(struct writer *items, uint64_t object, uint64_t folder) {
        SCOPED(writer_release) struct writer link = { 0 };

        write_link(&link, &(struct link){ { folder }, bytes_of_string("name") });
        write_batch_item(items, &(struct batch_item){
                                        BATCH_PUT, { { object }, RECORD_LINK, folder }, .value = writer_bytes(&link) });
}

static void announce(struct writer *items, uint64_t object, uint64_t folder) {
        write_batch_item(items, &(struct batch_item){ BATCH_COVER_OBJECT, { { object }, RECORD_INODE } });
        add_link(items, object, folder);
}

/* Whether any of the items passes. Empties them. */
static bool passes(struct mutes *mutes, struct commit_header header, struct writer *items) {
        mutes_sift(mutes, "laptop", &header, items);
        bool any = items->size > 0;

        writer_release(items);
        return any;
}

#define FOREIGN ((struct commit_header){ .client = "desktop", .novel = true })

static bool hears_of(struct mutes *mutes, uint64_t object) {
        struct writer items = { 0 };

        add_link(&items, object, HELD);
        return passes(mutes, FOREIGN, &items);
}

TEST(a_new_tree_in_a_muted_folder_is_muted_in_any_order_of_ids) {
        SCOPED(mutes_clear) struct mutes mutes = { 0 };
        struct writer items = { 0 };

        mute(&mutes, MUTED, 1, false);
        announce(&items, NEW_FILE, NEW_FOLDER);
        announce(&items, NEW_FOLDER, MUTED);
        assert_false(passes(&mutes, FOREIGN, &items));
        assert_false(hears_of(&mutes, NEW_FILE));
        assert_true(hears_of(&mutes, MUTED));
}

TEST(one_name_in_a_held_folder_is_enough_to_be_heard) {
        SCOPED(mutes_clear) struct mutes mutes = { 0 };
        struct writer items = { 0 };

        mute(&mutes, MUTED, 1, true);
        announce(&items, NEW_FILE, MUTED);
        add_link(&items, NEW_FILE, HELD);
        assert_true(passes(&mutes, FOREIGN, &items));
        assert_true(hears_of(&mutes, NEW_FILE));
}

TEST(own_objects_and_those_that_may_have_existed_are_always_announced) {
        const struct commit_header headers[] = { { .client = "laptop", .novel = true }, { .client = "desktop" } };

        for (size_t i = 0; i < ELEMENTS(headers); i++) {
                SCOPED(mutes_clear) struct mutes mutes = { 0 };
                struct writer items = { 0 };

                mute(&mutes, MUTED, 1, true);
                mute(&mutes, NEW_FILE, 1, true);
                announce(&items, NEW_FILE, MUTED);
                assert_true(passes(&mutes, headers[i], &items));
                assert_true(hears_of(&mutes, NEW_FILE));
                assert_false(hears_of(&mutes, MUTED));
        }
}

TEST(an_answer_lifts_what_it_covers) {
        SCOPED(mutes_clear) struct mutes mutes = { 0 };
        SCOPED(writer_release) struct writer answer = { 0 };

        mute(&mutes, MUTED, 1, true);
        write_batch_item(&answer, &(struct batch_item){ BATCH_COVER, { { MUTED }, RECORD_INODE }, POSITION_LAST });
        mutes_lift(&mutes, writer_bytes(&answer));
        assert_true(hears_of(&mutes, MUTED));
        assert_false(mutes_are_empty(&mutes));

        write_batch_item(&answer, &(struct batch_item){ BATCH_COVER, { { MUTED }, RECORD_ENTRY, 5 }, 9 });
        mutes_lift(&mutes, writer_bytes(&answer));
        assert_true(mutes_are_empty(&mutes));
}

TEST(a_new_object_in_a_gap_is_heard_of_if_its_folder_is) {
        SCOPED(mutes_clear) struct mutes mutes = { 0 };
        struct writer items = { 0 };

        mute_gap(&mutes, NEW_FILE, UINT64_MAX);
        size_t size = mutes_size(&mutes);
        announce(&items, NEW_FOLDER, 1000);
        assert_false(passes(&mutes, FOREIGN, &items));
        assert_int_equal(mutes_size(&mutes), size);

        announce(&items, 500, HELD);
        assert_true(passes(&mutes, FOREIGN, &items));
        assert_true(hears_of(&mutes, 500));
        assert_false(hears_of(&mutes, 499) || hears_of(&mutes, 501) || hears_of(&mutes, UINT64_MAX));
}

TEST(gaps_and_answers_in_any_order_leave_each_id_as_the_last_one_said) {
        enum { FIRST = 100, IDS = 6 };

        /* Each digit of a plan is a step: a gap between two ids, or if they are the wrong way round, an answer. */
        for (unsigned plan = 0; plan < IDS * IDS * IDS * IDS * IDS * IDS; plan++) {
                SCOPED(mutes_clear) struct mutes mutes = { 0 };
                bool muted[IDS] = {};

                for (unsigned rest = plan; rest > 0; rest /= IDS * IDS) {
                        SCOPED(writer_release) struct writer answer = { 0 };
                        unsigned first = rest % IDS, last = rest / IDS % IDS;

                        muted[first] = false;
                        for (unsigned i = first; i <= last; i++)
                                muted[i] = true;
                        if (first <= last)
                                mute_gap(&mutes, FIRST + first, FIRST + last);
                        else
                                announce(&answer, FIRST + first, HELD);
                        mutes_lift(&mutes, writer_bytes(&answer));
                }
                for (unsigned i = 0; i < IDS; i++)
                        assert_int_equal(hears_of(&mutes, FIRST + i), !muted[i]);
        }
}

enum { RANDOM_FIRST = 100, RANDOM_IDS = 8 };

static void add_entry(struct writer *items, uint64_t folder) {
        SCOPED(writer_release) struct writer entry = { 0 };

        write_entry(&entry, &(struct entry){ bytes_of_string("name"), { HELD } });
        write_batch_item(items, &(struct batch_item){
                                        BATCH_PUT, { { folder }, RECORD_ENTRY, 1000 }, .value = writer_bytes(&entry) });
}

/* A new object is named only by folders with higher ids, so that there is no cycle. */
static void make_up_commit(struct chance *chance, struct writer *items) {
        for (uint64_t id = RANDOM_FIRST, end = RANDOM_FIRST + RANDOM_IDS; id < end; id++) {
                uint64_t kind = chance_below(chance, 6);

                if (kind == 0)
                        announce(items, id, chance_between(chance, id + 1, end));
                if (kind == 1 || (kind == 0 && chance_one_in(chance, 3)))
                        add_link(items, id, chance_between(chance, id + 1, end));
                if (kind == 2 || (kind < 2 && chance_one_in(chance, 3)))
                        add_entry(items, id);
        }
}

static bool hears_of_entries(struct mutes *mutes, uint64_t folder) {
        struct writer items = { 0 };

        add_entry(&items, folder);
        return passes(mutes, FOREIGN, &items);
}

TEST(an_outline_agrees_with_sifting) {
        unsigned hidden = 0, untouched = 0;

        for (uint64_t seed = 0; seed < 5000; seed++) {
                SCOPED(mutes_clear) struct mutes sifted = { 0 }, outlined = { 0 };
                SCOPED(commit_outline_release) struct commit_outline outline = { 0 };
                SCOPED(writer_release) struct writer items = { 0 };
                struct chance chance = { seed };

                for (uint64_t id = RANDOM_FIRST; id <= RANDOM_FIRST + RANDOM_IDS; id++) {
                        uint64_t depth = chance_below(&chance, 4);

                        mute(&sifted, id, depth > 0, depth > 1);
                        mute(&outlined, id, depth > 0, depth > 1);
                }
                make_up_commit(&chance, &items);
                assert_true(commit_outline_draw(&outline, writer_bytes(&items)));

                size_t size = items.size;
                bool whole = !mutes_touch(&outlined, &outline), hides = mutes_hide(&outlined, &outline);
                mutes_sift(&sifted, "laptop", &FOREIGN, &items);
                assert_int_equal(hides, items.size == 0);
                assert_true(!whole || items.size == size);
                hidden += hides && size > 0;
                untouched += whole && size > 0;

                for (uint64_t id = RANDOM_FIRST; (hides || whole) && id <= RANDOM_FIRST + RANDOM_IDS; id++) {
                        assert_int_equal(hears_of(&outlined, id), hears_of(&sifted, id));
                        assert_int_equal(hears_of_entries(&outlined, id), hears_of_entries(&sifted, id));
                }
        }
        assert_true(hidden > 50 && untouched > 50);
}

TEST(beyond_the_limit_the_earlier_ones_are_forgotten) {
        SCOPED(mutes_clear) struct mutes mutes = { 0 };

        mute(&mutes, 100, MUTES_MAX, true);
        assert_false(hears_of(&mutes, 100));
        mute(&mutes, MUTED, 1, true);
        assert_true(hears_of(&mutes, 100));
        assert_false(hears_of(&mutes, MUTED));
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_new_tree_in_a_muted_folder_is_muted_in_any_order_of_ids),
                cmocka_unit_test(one_name_in_a_held_folder_is_enough_to_be_heard),
                cmocka_unit_test(own_objects_and_those_that_may_have_existed_are_always_announced),
                cmocka_unit_test(an_answer_lifts_what_it_covers),
                cmocka_unit_test(a_new_object_in_a_gap_is_heard_of_if_its_folder_is),
                cmocka_unit_test(gaps_and_answers_in_any_order_leave_each_id_as_the_last_one_said),
                cmocka_unit_test(an_outline_agrees_with_sifting),
                cmocka_unit_test(beyond_the_limit_the_earlier_ones_are_forgotten),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
