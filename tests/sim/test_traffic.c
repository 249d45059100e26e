/* What crosses the network, and what does not. */
#include "tests/sim/story.h"

/* Of a few transactions and a sync, without data. */
#define OVERHEAD (16 * KIB)

static uint64_t sent(struct sim *sim, enum machine client) {
        return virtual_link_counters(sim_link(sim, client)).bytes_up;
}

static uint64_t fetched(struct sim *sim, enum machine client) {
        return virtual_link_counters(sim_link(sim, client)).bytes_down;
}

static struct payload *share_noise(struct sim *sim, const char *path, size_t size) {
        struct payload *noise = sim_noise(sim, size);

        sim_write_bytes(sim, DESKTOP, path, payload_bytes(noise));
        sim_settle(sim);
        return noise;
}

STORY(overwritten_data_is_never_sent) {
        CLEANUP(payload_unref) struct payload *last = NULL;

        sim_write(sim, DESKTOP, "draft", "");
        sim_settle(sim);
        CLEANUP(handle_close) struct handle *file = sim_open(sim, DESKTOP, "draft");
        uint64_t before = sent(sim, DESKTOP);

        for (unsigned save = 0; save < 10; save++) {
                payload_unref(last);
                last = sim_noise(sim, 200 * KIB);
                write_at(file, 0, payload_bytes(last));
        }
        sim_settle(sim);

        assert_in_range(sent(sim, DESKTOP) - before, 200 * KIB, 200 * KIB + OVERHEAD);
        assert_reads_bytes(sim, LAPTOP, "draft", payload_bytes(last));
}

STORY(a_log_that_grew_by_many_small_appends_is_fetched_in_few_pieces) {
        SCOPED(writer_release) struct writer expected = { 0 };
        const unsigned lines = 300;

        sim_write(sim, DESKTOP, "log", "");
        for (unsigned i = 0; i < lines; i++) {
                CLEANUP(free) char *line = string_format("%u\n", i);
                sim_append(sim, DESKTOP, "log", line);
                write_raw(&expected, line, strlen(line));
                sim_wait(sim, 2 * SECOND);
        }
        sim_settle(sim);

        /* Each piece costs at least its id. */
        uint64_t before = sent(sim, LAPTOP);
        assert_reads_bytes(sim, LAPTOP, "log", writer_bytes(&expected));
        assert_true(sent(sim, LAPTOP) - before < lines / 4 * sizeof(struct chunk_id));
}

STORY(a_file_that_is_created_and_removed_again_is_never_sent) {
        CLEANUP(payload_unref) struct payload *noise = sim_noise(sim, MIB);

        assert_lists(sim, DESKTOP, "", "");
        sim_write_bytes(sim, DESKTOP, "temporary", payload_bytes(noise));
        CLEANUP(handle_close) struct handle *file = sim_open(sim, DESKTOP, "temporary");
        sim_unlink(sim, DESKTOP, "temporary");
        sim_settle(sim);

        assert_in_range(sent(sim, DESKTOP), 0, OVERHEAD);
        assert_lists(sim, LAPTOP, "", "");
        assert_holds(file, payload_bytes(noise));
}

STORY(only_the_chunks_that_are_read_are_fetched) {
        CLEANUP(payload_unref) struct payload *film = share_noise(sim, "film", 16 * MIB), *part = NULL;
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "film");

        assert_in_range(fetched(sim, LAPTOP), 0, 4 * OVERHEAD);
        assert_ok(handle_read(file, 9 * MIB, 4 * KIB, &part));
        sim_wait(sim, MINUTE);

        assert_bytes_equal(payload_bytes(part), bytes_of(payload_data(film) + 9 * MIB, 4 * KIB));
        assert_in_range(fetched(sim, LAPTOP), 4 * KIB, MIB);
}

STORY(a_write_in_place_costs_only_its_own_bytes) {
        CLEANUP(payload_unref) struct payload *image = share_noise(sim, "image", 4 * MIB);
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "image");
        uint64_t before = sent(sim, LAPTOP) + fetched(sim, LAPTOP) + fetched(sim, DESKTOP);

        payload_data(image)[MIB + 5] ^= 1;
        write_at(file, MIB + 5, bytes_of(payload_data(image) + MIB + 5, 1));
        sim_settle(sim);

        assert_reads_bytes(sim, DESKTOP, "image", payload_bytes(image));
        assert_in_range(sent(sim, LAPTOP) + fetched(sim, LAPTOP) + fetched(sim, DESKTOP) - before, 1, OVERHEAD);
}

static void assert_insertion_sends(struct sim *sim, size_t size, uint64_t most) {
        CLEANUP(payload_unref) struct payload *old = share_noise(sim, "book", size), *new = sim_noise(sim, size + 7);
        uint64_t before = sent(sim, DESKTOP);

        memcpy(payload_data(new), payload_data(old), MIB);
        memcpy(payload_data(new) + MIB + 7, payload_data(old) + MIB, size - MIB);
        sim_write_bytes(sim, DESKTOP, "book.new", payload_bytes(new));
        sim_rename(sim, DESKTOP, "book.new", "book");
        sim_settle(sim);

        assert_in_range(sent(sim, DESKTOP) - before, 7, most);
        assert_reads_bytes(sim, LAPTOP, "book", payload_bytes(new));
}

STORY(saving_a_file_anew_with_an_insertion_sends_only_the_chunks_that_changed) {
        assert_insertion_sends(sim, 6 * MIB, MIB);
}

/* Each transaction ends in a cut of its own, after which the chunks take a few to fall into step again. */
STORY_ON(1, an_insertion_into_a_file_of_many_transactions_sends_a_few_chunks_for_each) {
        assert_insertion_sends(sim, 40 * MIB, 4 * MIB);
}

STORY(a_large_file_that_is_copied_by_reading_sends_no_data) {
        CLEANUP(payload_unref) struct payload *film = share_noise(sim, "film", 6 * MIB);
        uint64_t before = sent(sim, LAPTOP);

        assert_reads_bytes(sim, LAPTOP, "film", payload_bytes(film));
        sim_write_bytes(sim, LAPTOP, "copy", payload_bytes(film));
        sim_settle(sim);

        assert_in_range(sent(sim, LAPTOP) - before, 1, OVERHEAD);
        assert_reads_bytes(sim, DESKTOP, "copy", payload_bytes(film));
}

/* pause is the time after each file. */
static void assert_small_copies_send_no_data(struct sim *sim, enum machine client, unsigned count, usec_t pause) {
        const size_t size = 10 * KIB;
        CLEANUP(payload_unref) struct payload *noise = sim_noise(sim, count * size);
        uint64_t before = 0;

        for (unsigned i = 0; i < 2 * count; i++) {
                CLEANUP(free) char *original = string_format("%u", i % count), *path = string_format("%u", i);
                struct bytes data = bytes_of(payload_data(noise) + i % count * size, size);

                if (i == count) {
                        sim_settle(sim);
                        before = sent(sim, client);
                }
                if (i >= count)
                        assert_reads_bytes(sim, client, original, data);
                sim_write_bytes(sim, i < count ? DESKTOP : client, path, data);
                sim_wait(sim, i < count ? 0 : pause);
        }
        sim_settle(sim);
        assert_in_range(sent(sim, client) - before, 1, count * KIB);
}

STORY(many_small_files_that_are_copied_by_reading_send_no_data) {
        assert_small_copies_send_no_data(sim, DESKTOP, 200, 0);
}

STORY(small_files_that_are_copied_one_by_one_send_no_data) {
        assert_small_copies_send_no_data(sim, DESKTOP, 10, 5 * SECOND);
}

STORY(small_files_that_were_fetched_are_not_sent_back) {
        assert_small_copies_send_no_data(sim, LAPTOP, 10, 5 * SECOND);
}

STORY(a_remount_fetches_nothing_again) {
        sim_make_folder(sim, DESKTOP, "photos");
        CLEANUP(payload_unref) struct payload *photo = share_noise(sim, "photos/sea", 2 * MIB);

        assert_lists(sim, LAPTOP, "photos", "sea");
        assert_reads_bytes(sim, LAPTOP, "photos/sea", payload_bytes(photo));

        for (enum machine client = DESKTOP; client <= LAPTOP; client++) {
                uint64_t before = fetched(sim, client);

                sim_restart(sim, client, END_CLEANLY);
                assert_lists(sim, client, "photos", "sea");
                assert_reads_bytes(sim, client, "photos/sea", payload_bytes(photo));
                sim_sync(sim, client);
                assert_in_range(fetched(sim, client) - before, 0, KIB);
        }
}

STORY(uploads_are_pipelined) {
        const usec_t round_trip = 200 * MILLISECOND;

        assert_lists(sim, DESKTOP, "", "");
        sim_settle(sim);
        virtual_link_shape(sim_link(sim, DESKTOP), round_trip, 100 * MIB);
        usec_t start = sim_now(sim);

        for (unsigned number = 0; number < 300; number++) {
                CLEANUP(free) char *path = string_format("%u", number);
                CLEANUP(payload_unref) struct payload *noise = sim_noise(sim, 64 * KIB);

                sim_write_bytes(sim, DESKTOP, path, payload_bytes(noise));
        }
        assert_in_range(sim_now(sim) - start, 0, round_trip - 1);

        /* A window that doubles from 512 KiB carries this in six round trips; commit and sync take a few more. */
        sim_sync(sim, DESKTOP);
        assert_in_range(sim_now(sim) - start, round_trip, 10 * round_trip);
}

STORY(what_the_kernel_holds_stays_there_while_other_things_change) {
        sim_make_folder(sim, DESKTOP, "quiet");
        sim_write(sim, DESKTOP, "quiet/notes", "warm");
        sim_write(sim, DESKTOP, "busy", "one");
        sim_settle(sim);
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "quiet/notes");
        assert_holds(file, bytes_of_string("warm"));
        uint64_t before = kernel_requests(sim_kernel(sim, LAPTOP));

        sim_write(sim, DESKTOP, "busy", "two");
        sim_settle(sim);

        assert_holds(file, bytes_of_string("warm"));
        assert_int_equal(kernel_requests(sim_kernel(sim, LAPTOP)), before);
}

STORY(idle_machines_do_nothing_but_a_rare_ping) {
        sim_write(sim, DESKTOP, "notes", "text");
        sim_settle(sim);
        assert_reads(sim, LAPTOP, "notes", "text");

        sim_check_idle(sim);
        assert_true(sim_status(sim, DESKTOP).connected && sim_status(sim, LAPTOP).connected);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(overwritten_data_is_never_sent),
                cmocka_unit_test(a_log_that_grew_by_many_small_appends_is_fetched_in_few_pieces),
                cmocka_unit_test(a_file_that_is_created_and_removed_again_is_never_sent),
                cmocka_unit_test(only_the_chunks_that_are_read_are_fetched),
                cmocka_unit_test(a_write_in_place_costs_only_its_own_bytes),
                cmocka_unit_test(saving_a_file_anew_with_an_insertion_sends_only_the_chunks_that_changed),
                cmocka_unit_test(an_insertion_into_a_file_of_many_transactions_sends_a_few_chunks_for_each),
                cmocka_unit_test(a_large_file_that_is_copied_by_reading_sends_no_data),
                cmocka_unit_test(many_small_files_that_are_copied_by_reading_send_no_data),
                cmocka_unit_test(small_files_that_are_copied_one_by_one_send_no_data),
                cmocka_unit_test(small_files_that_were_fetched_are_not_sent_back),
                cmocka_unit_test(a_remount_fetches_nothing_again),
                cmocka_unit_test(uploads_are_pipelined),
                cmocka_unit_test(what_the_kernel_holds_stays_there_while_other_things_change),
                cmocka_unit_test(idle_machines_do_nothing_but_a_rare_ping),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
