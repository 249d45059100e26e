/* A stick goes from machine to machine, and each can reach the server. */
#include <errno.h>

#include "tests/sim/sticks.h"
#include "tests/sim/story.h"

#define FILES 200
#define FILE_SIZE (2 * KIB)
#define STICK_SIZE (64 * MIB)
/* Far less than one message, or one record, for each file. */
#define MESSAGES_MAX 20
#define BYTES_MAX (4 * KIB)

/* The server is far enough for the stick to be the cheaper of the two, also after a few slow reads. */
static void stock_stick(struct sim *sim) {
        for (enum machine client = 0; client < CLIENT_COUNT; client++)
                virtual_link_shape(sim_link(sim, client), 40 * MILLISECOND, 10 * MIB);
        sim_add_stick(sim, STICK, DESKTOP, STICK_SIZE);
        sim_write_files(sim, DESKTOP, "work", FILES, FILE_SIZE);
        sim_write(sim, DESKTOP, "notes", "old");
        sim_settle(sim);
        assert_true(sim_holding(sim, STICK, "").whole);
}

static void change_notes(struct sim *sim) {
        sim_write(sim, DESKTOP, "notes", "new");
        sim_settle(sim);
}

static void assert_serves_cheaply(struct sim *sim, enum machine client, const char *notes) {
        struct link_counters before = virtual_link_counters(sim_link(sim, client));

        sim_plug(sim, STICK, client);
        assert_true(sim_device(sim, client, "stick").current);
        assert_reads(sim, client, "notes", notes);
        assert_reads_files(sim, client, "work", FILES, FILE_SIZE);
        struct link_counters after = virtual_link_counters(sim_link(sim, client));
        assert_in_range(after.messages_up - before.messages_up, 0, MESSAGES_MAX);
        assert_in_range(after.bytes_down - before.bytes_down, 0, BYTES_MAX);
}

STORY(without_the_stick_each_file_is_fetched) {
        stock_stick(sim);
        uint64_t before = virtual_link_counters(sim_link(sim, LAPTOP)).bytes_down;

        assert_reads_files(sim, LAPTOP, "work", FILES, FILE_SIZE);
        assert_true(virtual_link_counters(sim_link(sim, LAPTOP)).bytes_down - before > FILES * FILE_SIZE);
}

STORY(what_was_written_comes_from_the_stick) {
        stock_stick(sim);
        sim_unplug(sim, STICK);
        assert_serves_cheaply(sim, LAPTOP, "old");
        assert_true(sim_device(sim, LAPTOP, "stick").status.read_bytes >= FILES * FILE_SIZE);
}

STORY(so_does_what_was_written_faster_than_it_could_take) {
        sim_settings(sim, DESKTOP)->queue_memory = MIB;
        sim_restart(sim, DESKTOP, END_CLEANLY);
        sim_add_stick(sim, STICK, DESKTOP, STICK_SIZE);
        virtual_disk_slow_down(sim_stick(sim, STICK), "", 50 * MILLISECOND);
        sim_write_files(sim, DESKTOP, "first", 20, 50 * KIB);
        sim_order(sim, DESKTOP, (struct device_order){ ORDER_FLUSH, "server" });
        sim_write_files(sim, DESKTOP, "second", 5, FILE_SIZE);
        sim_sync(sim, DESKTOP);
        assert_true(sim_holding(sim, STICK, "").whole);
}

STORY(what_was_only_read_comes_from_the_stick) {
        sim_write_files(sim, LAPTOP, "work", FILES, FILE_SIZE);
        sim_write(sim, LAPTOP, "notes", "old");
        sim_settle(sim);
        sim_add_stick(sim, STICK, DESKTOP, STICK_SIZE);
        assert_reads_files(sim, DESKTOP, "work", FILES, FILE_SIZE);
        sim_unplug(sim, STICK);
        sim_join(sim, TABLET);
        sim_sync(sim, TABLET);
        assert_serves_cheaply(sim, TABLET, "old");
}

STORY(attaching_costs_what_has_changed) {
        stock_stick(sim);
        sim_unplug(sim, STICK);
        change_notes(sim);
        assert_serves_cheaply(sim, LAPTOP, "new");
}

STORY(also_after_a_yank) {
        stock_stick(sim);
        sim_write(sim, DESKTOP, "notes", "in the stick's queue");
        sim_wait(sim, 5 * SECOND);
        assert_true(sim_device(sim, DESKTOP, "stick").status.queued_ops > 0);
        sim_yank(sim, STICK);
        change_notes(sim);
        assert_serves_cheaply(sim, LAPTOP, "new");
}

STORY(also_after_the_server_has_lost_power) {
        stock_stick(sim);
        sim_unplug(sim, STICK);
        change_notes(sim);
        sim_restart(sim, SERVER, END_BY_POWER_CUT);
        sim_settle(sim);
        assert_serves_cheaply(sim, LAPTOP, "new");
}

STORY(also_after_a_detach_while_offline) {
        stock_stick(sim);
        sim_set_offline(sim, DESKTOP, true);
        sim_unplug(sim, STICK);
        sim_set_offline(sim, DESKTOP, false);
        change_notes(sim);
        assert_serves_cheaply(sim, LAPTOP, "new");
}

STORY(where_it_has_been_it_is_not_read_again) {
        stock_stick(sim);
        sim_unplug(sim, STICK);
        uint64_t before = virtual_disk_counters(sim_stick(sim, STICK)).read_bytes;

        sim_plug(sim, STICK, DESKTOP);
        assert_in_range(virtual_disk_counters(sim_stick(sim, STICK)).read_bytes - before, 1, BYTES_MAX);
}

STORY(names_that_changed_meanwhile_are_not_shown) {
        sim_add_stick(sim, STICK, DESKTOP, STICK_SIZE);
        sim_write_files(sim, DESKTOP, "work", 3, FILE_SIZE);
        sim_unplug(sim, STICK);
        sim_unlink(sim, DESKTOP, "work/0");
        sim_rename(sim, DESKTOP, "work/1", "work/one");
        sim_write(sim, DESKTOP, "work/new", "");
        sim_settle(sim);

        sim_plug(sim, STICK, LAPTOP);
        assert_lists(sim, LAPTOP, "work", "2 new one");
}

STORY(what_a_restored_server_has_lost_is_not_shown) {
        stock_stick(sim);
        CLEANUP(virtual_disk_free) struct virtual_disk *backup = sim_copy_disk(sim, SERVER);
        change_notes(sim);
        sim_unplug(sim, STICK);
        sim_stop(sim, DESKTOP, END_CLEANLY);
        sim_stop(sim, LAPTOP, END_CLEANLY);
        sim_stop(sim, SERVER, END_CLEANLY);
        sim_restore(sim, SERVER, backup);
        sim_start(sim, SERVER);
        sim_join(sim, TABLET);
        sim_sync(sim, TABLET);

        sim_plug(sim, STICK, TABLET);
        assert_reads(sim, TABLET, "notes", "old");
        assert_reads_files(sim, TABLET, "work", FILES, FILE_SIZE);
        assert_true(sim_device(sim, TABLET, "stick").status.read_bytes >= FILES * FILE_SIZE);
}

/* False once the burst ends before that step. */
static bool pull_at_step(uint64_t step) {
        CLEANUP(sim_free) struct sim *sim = sim_new(step);

        sim_join(sim, DESKTOP);
        sim_join(sim, LAPTOP);
        sim_expect_errors(sim);
        stock_stick(sim);
        virtual_disk_power_cut_at(sim_stick(sim, STICK), step);
        sim_write_files(sim, DESKTOP, "more", 3, FILE_SIZE);
        sim_write(sim, DESKTOP, "notes", "new");
        sim_order(sim, DESKTOP, (struct device_order){ ORDER_FLUSH, "server" });
        (void) sim_try_order(sim, DESKTOP, &(struct device_order){ ORDER_PIN, "stick", .path = "more" }, NULL);
        bool struck = virtual_disk_fault_struck(sim_stick(sim, STICK));
        virtual_disk_power_cut_at(sim_stick(sim, STICK), 0);
        sim_yank(sim, STICK);
        sim_settle(sim);

        sim_plug(sim, STICK, LAPTOP);
        assert_reads(sim, LAPTOP, "notes", "new");
        assert_reads_files(sim, LAPTOP, "more", 3, FILE_SIZE);
        sim_set_offline(sim, LAPTOP, true);
        assert_reads_files(sim, LAPTOP, "work", FILES, FILE_SIZE);
        return struck;
}

TEST(a_pull_at_any_step_costs_nothing_that_it_held) {
        uint64_t step = 1;

        while (pull_at_step(step))
                step++;
        assert_true(step > 10);
}

STORY(a_copy_may_be_attached_elsewhere_at_the_same_time) {
        stock_stick(sim);
        sim_overwrite_stick(sim, CARD, sim_stick(sim, STICK));
        sim_plug(sim, CARD, LAPTOP);
        sim_write(sim, LAPTOP, "from the laptop", "one");
        change_notes(sim);
        sim_order(sim, LAPTOP, (struct device_order){ ORDER_DETACH, "stick" });
        sim_pull(sim, CARD);
        sim_unplug(sim, STICK);

        sim_plug(sim, STICK, LAPTOP);
        sim_plug(sim, CARD, DESKTOP);
        for (enum machine client = DESKTOP; client <= LAPTOP; client++) {
                kernel_drop_caches(sim_kernel(sim, client));
                assert_reads(sim, client, "notes", "new");
                assert_reads(sim, client, "from the laptop", "one");
                assert_reads_files(sim, client, "work", FILES, FILE_SIZE);
        }
}

STORY(a_copy_is_not_taken_to_have_what_its_original_got_later) {
        stock_stick(sim);
        sim_overwrite_stick(sim, CARD, sim_stick(sim, STICK));
        sim_write_files(sim, DESKTOP, "later", 3, FILE_SIZE);
        sim_unplug(sim, STICK);
        sim_plug(sim, CARD, DESKTOP);
        sim_order(sim, DESKTOP, (struct device_order){ ORDER_PIN, "stick", .path = "later" });
        sim_order(sim, DESKTOP, (struct device_order){ ORDER_DETACH, "stick" });
        sim_pull(sim, CARD);

        sim_set_offline(sim, LAPTOP, true);
        sim_plug(sim, CARD, LAPTOP);
        assert_reads_files(sim, LAPTOP, "later", 3, FILE_SIZE);
}

STORY(a_copy_beside_its_original_is_refused) {
        stock_stick(sim);
        sim_overwrite_stick(sim, CARD, sim_stick(sim, STICK));
        sim_insert(sim, CARD, DESKTOP);

        struct device_order attach = { ORDER_ATTACH, .folder = stick_folder(CARD) };
        assert_int_equal(sim_try_order(sim, DESKTOP, &attach, NULL), -EBUSY);
        assert_int_equal(virtual_disk_counters(sim_stick(sim, CARD)).steps, 0);
}

STORY(another_volumes_stick_is_refused_and_untouched) {
        CLEANUP(sim_free) struct sim *other = sim_new(chance_next(scheduler_chance(sim_scheduler(sim))));

        sim_join(other, DESKTOP);
        stock_stick(other);
        sim_unplug(other, STICK);
        sim_overwrite_stick(sim, STICK, sim_stick(other, STICK));
        sim_insert(sim, STICK, LAPTOP);

        for (enum order_kind kind = ORDER_ADD; kind <= ORDER_ATTACH; kind++) {
                struct device_order order = { kind, "stick", stick_folder(STICK) };

                assert_int_equal(sim_try_order(sim, LAPTOP, &order, NULL), -EMEDIUMTYPE);
        }
        assert_int_equal(virtual_disk_counters(sim_stick(sim, STICK)).steps, 0);
        assert_lists(sim, LAPTOP, "", "");
}

STORY(forgetting_erases_it) {
        stock_stick(sim);
        sim_order(sim, DESKTOP, (struct device_order){ ORDER_FORGET, "stick" });
        assert_int_equal(virtual_disk_counters(sim_stick(sim, STICK)).used, 0);
        assert_reads_files(sim, DESKTOP, "work", FILES, FILE_SIZE);
        sim_check_idle(sim);
}

STORY(an_idle_stick_is_closed_and_wakes_nothing) {
        stock_stick(sim);
        sim_pin(sim, STICK, "work");
        sim_unplug(sim, STICK);
        assert_serves_cheaply(sim, LAPTOP, "old");
        sim_wait(sim, SECOND);
        assert_false(virtual_disk_is_open(sim_stick(sim, STICK)));
        sim_check_idle(sim);

        sim_stop(sim, DESKTOP, END_CLEANLY);
        sim_set_offline(sim, LAPTOP, true);
        sim_stop(sim, SERVER, END_CLEANLY);
        assert_true(scheduler_run_until_idle(sim_scheduler(sim), 10 * MINUTE));
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(without_the_stick_each_file_is_fetched),
                cmocka_unit_test(what_was_written_comes_from_the_stick),
                cmocka_unit_test(so_does_what_was_written_faster_than_it_could_take),
                cmocka_unit_test(what_was_only_read_comes_from_the_stick),
                cmocka_unit_test(attaching_costs_what_has_changed),
                cmocka_unit_test(also_after_a_yank),
                cmocka_unit_test(also_after_the_server_has_lost_power),
                cmocka_unit_test(also_after_a_detach_while_offline),
                cmocka_unit_test(where_it_has_been_it_is_not_read_again),
                cmocka_unit_test(names_that_changed_meanwhile_are_not_shown),
                cmocka_unit_test(what_a_restored_server_has_lost_is_not_shown),
                cmocka_unit_test(a_pull_at_any_step_costs_nothing_that_it_held),
                cmocka_unit_test(a_copy_may_be_attached_elsewhere_at_the_same_time),
                cmocka_unit_test(a_copy_is_not_taken_to_have_what_its_original_got_later),
                cmocka_unit_test(a_copy_beside_its_original_is_refused),
                cmocka_unit_test(another_volumes_stick_is_refused_and_untouched),
                cmocka_unit_test(forgetting_erases_it),
                cmocka_unit_test(an_idle_stick_is_closed_and_wakes_nothing),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
