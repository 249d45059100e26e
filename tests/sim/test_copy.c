/* Copies that share the source's chunks, and what becomes of them when the server no longer has those. */
#include <errno.h>

#include "tests/sim/story.h"

#define FILM_SIZE (3 * MIB)
/* Of a map, a transaction and a sync. */
#define OVERHEAD (16 * KIB)

static uint64_t traffic(struct sim *sim, enum machine client) {
        struct link_counters counters = virtual_link_counters(sim_link(sim, client));

        return counters.bytes_up + counters.bytes_down;
}

static struct payload *share_film(struct sim *sim) {
        struct payload *film = sim_noise(sim, FILM_SIZE);

        sim_write_bytes(sim, DESKTOP, "film", payload_bytes(film));
        sim_settle(sim);
        return film;
}

/* As cp does. Gives the error that stopped it, if any. */
static int copy_all(struct handle *source, struct handle *target) {
        for (uint64_t offset = 0;;) {
                struct request request = { REQUEST_COPY, .range = { offset, FILE_SIZE_MAX }, .copy.offset = offset };

                int r = handle_copy(source, target, &request);
                if (r < 0 || request.reply.length == 0)
                        return r;
                offset += request.reply.length;
        }
}

static int copy_path(struct sim *sim, enum machine client, const char *from, const char *to) {
        sim_write(sim, client, to, "");
        CLEANUP(handle_close) struct handle *source = sim_open(sim, client, from), *target = sim_open(sim, client, to);

        return copy_all(source, target);
}

static int try_read(struct sim *sim, enum machine client, const char *path, uint64_t offset) {
        CLEANUP(handle_close) struct handle *file = sim_open(sim, client, path);
        CLEANUP(payload_unref) struct payload *data = NULL;

        return handle_read(file, offset, 1, &data);
}

static void purge_film(struct sim *sim) {
        sim_unlink(sim, DESKTOP, "film");
        sim_sync(sim, DESKTOP);
        assert_ok(sim_purge(sim, 0));
        assert_true(virtual_disk_counters(sim_disk(sim, SERVER)).used < FILM_SIZE / 2);
}

STORY(a_copy_moves_no_data) {
        CLEANUP(payload_unref) struct payload *film = share_film(sim);
        uint64_t before = traffic(sim, LAPTOP);

        assert_ok(copy_path(sim, LAPTOP, "film", "copy"));
        assert_int_equal(sim_status(sim, LAPTOP).pending_bytes, 0);
        sim_settle(sim);
        assert_in_range(traffic(sim, LAPTOP) - before, 1, OVERHEAD);

        sim_unlink(sim, DESKTOP, "film");
        sim_settle(sim);
        assert_ok(sim_purge(sim, 0));
        assert_reads_bytes(sim, LAPTOP, "copy", payload_bytes(film));
}

STORY(a_copy_of_unsent_work_is_sent_once_and_survives_a_crash) {
        CLEANUP(payload_unref) struct payload *film = sim_noise(sim, FILM_SIZE);

        assert_lists(sim, LAPTOP, "", "");
        sim_set_offline(sim, LAPTOP, true);
        sim_write_bytes(sim, LAPTOP, "film", payload_bytes(film));
        assert_ok(copy_path(sim, LAPTOP, "film", "copy"));
        sim_restart(sim, LAPTOP, END_BY_CRASH);
        assert_reads_bytes(sim, LAPTOP, "copy", payload_bytes(film));

        sim_set_offline(sim, LAPTOP, false);
        sim_settle(sim);
        assert_in_range(traffic(sim, LAPTOP), FILM_SIZE, FILM_SIZE + 2 * OVERHEAD);
        assert_reads_bytes(sim, DESKTOP, "copy", payload_bytes(film));
}

STORY(a_map_of_many_extents_and_vast_holes_is_copied_in_several_calls) {
        const uint64_t stride = GIB, count = 1500;
        struct stat attributes;

        sim_write(sim, DESKTOP, "sparse", "");
        CLEANUP(handle_close) struct handle *file = sim_open(sim, DESKTOP, "sparse");
        for (uint64_t i = 0; i < count; i++)
                write_at(file, i * stride, bytes_of(&i, sizeof(i)));
        sim_settle(sim);
        assert_ok(copy_path(sim, LAPTOP, "sparse", "copy"));
        sim_settle(sim);

        CLEANUP(handle_close) struct handle *copy = sim_open(sim, DESKTOP, "copy");
        assert_ok(handle_stat(copy, &attributes));
        assert_int_equal(attributes.st_blocks, howmany(count * sizeof(count), 512));
        for (uint64_t i = 0; i < count; i++) {
                CLEANUP(payload_unref) struct payload *data = NULL;

                assert_ok(handle_read(copy, i * stride, sizeof(i), &data));
                assert_bytes_equal(payload_bytes(data), bytes_of(&i, sizeof(i)));
        }
}

STORY(purged_chunks_are_supplied_from_the_cache) {
        CLEANUP(payload_unref) struct payload *film = share_film(sim);

        /* So that they take several loads. */
        sim_settings(sim, LAPTOP)->queue_memory = FILM_SIZE;
        sim_restart(sim, LAPTOP, END_CLEANLY);
        assert_reads_bytes(sim, LAPTOP, "film", payload_bytes(film));
        sim_wait(sim, MINUTE);
        sim_set_offline(sim, LAPTOP, true);
        assert_ok(copy_path(sim, LAPTOP, "film", "copy"));
        sim_write(sim, LAPTOP, "notes", "in the same transaction");
        purge_film(sim);

        sim_set_offline(sim, LAPTOP, false);
        sim_settle(sim);
        sim_join(sim, TABLET);
        assert_reads_bytes(sim, TABLET, "copy", payload_bytes(film));
        assert_reads(sim, TABLET, "notes", "in the same transaction");
        assert_false(sim_reports_lost_data(sim, LAPTOP));
}

/* Leaves the laptop offline, with an unsent copy of which only the start is anywhere. */
static void copy_what_is_then_purged(struct sim *sim) {
        payload_unref(share_film(sim));
        assert_ok(try_read(sim, LAPTOP, "film", 0));
        sim_wait(sim, MINUTE);
        sim_set_offline(sim, LAPTOP, true);
        assert_ok(copy_path(sim, LAPTOP, "film", "copy"));
        assert_int_equal(try_read(sim, LAPTOP, "copy", FILM_SIZE - 1), -ENETDOWN);
        purge_film(sim);
        sim_expect_errors(sim);
}

STORY(chunks_that_nobody_has_become_a_reported_lost_range_and_block_nothing) {
        copy_what_is_then_purged(sim);
        sim_wait(sim, 2 * MINUTE);
        sim_write(sim, LAPTOP, "notes", "behind it");
        sim_set_offline(sim, LAPTOP, false);
        sim_settle(sim);

        assert_reads(sim, DESKTOP, "notes", "behind it");
        assert_true(sim_reports_lost_data(sim, LAPTOP));
        for (enum machine client = DESKTOP; client <= LAPTOP; client++) {
                assert_ok(try_read(sim, client, "copy", 0));
                assert_int_equal(try_read(sim, client, "copy", FILM_SIZE - 1), -EIO);
        }
}

STORY(a_copy_stops_at_a_lost_range) {
        struct stat attributes;

        copy_what_is_then_purged(sim);
        sim_set_offline(sim, LAPTOP, false);
        sim_settle(sim);

        assert_int_equal(copy_path(sim, DESKTOP, "copy", "second"), -EIO);
        CLEANUP(handle_close) struct handle *second = sim_open(sim, DESKTOP, "second");
        assert_ok(handle_stat(second, &attributes));
        assert_in_range(attributes.st_size, 1, FILM_SIZE - 1);
        assert_ok(try_read(sim, DESKTOP, "second", attributes.st_size - 1));
}

STORY(a_link_that_breaks_while_chunks_are_supplied_loses_none) {
        CLEANUP(payload_unref) struct payload *film = share_film(sim);

        assert_reads_bytes(sim, LAPTOP, "film", payload_bytes(film));
        sim_set_offline(sim, LAPTOP, true);
        assert_ok(copy_path(sim, LAPTOP, "film", "copy"));
        purge_film(sim);

        sim_expect_errors(sim);
        for (usec_t online = MILLISECOND; sim_status(sim, LAPTOP).pending_ops > 0; online += online / 8) {
                sim_set_offline(sim, LAPTOP, false);
                sim_wait(sim, online);
                sim_set_offline(sim, LAPTOP, true);
        }
        sim_join(sim, TABLET);
        assert_reads_bytes(sim, TABLET, "copy", payload_bytes(film));
        assert_false(sim_reports_lost_data(sim, LAPTOP));
}

STORY(a_copy_reaches_a_server_that_was_restored_from_before_its_source) {
        CLEANUP(virtual_disk_free) struct virtual_disk *backup = sim_copy_disk(sim, SERVER);
        CLEANUP(payload_unref) struct payload *film = share_film(sim);

        sim_stop(sim, LAPTOP, END_CLEANLY);
        sim_stop(sim, SERVER, END_CLEANLY);
        sim_expect_errors(sim);
        assert_ok(copy_path(sim, DESKTOP, "film", "copy"));
        sim_unlink(sim, DESKTOP, "film");
        sim_restore(sim, SERVER, backup);
        sim_start(sim, SERVER);
        sim_settle(sim);

        sim_join(sim, TABLET);
        assert_lists(sim, TABLET, "", "copy");
        assert_reads_bytes(sim, TABLET, "copy", payload_bytes(film));
}

STORY(a_file_without_a_name_gets_bytes_of_its_own) {
        CLEANUP(payload_unref) struct payload *film = share_film(sim);

        sim_write(sim, LAPTOP, "scratch", "");
        CLEANUP(handle_close) struct handle *scratch = sim_open(sim, LAPTOP, "scratch");
        CLEANUP(handle_close) struct handle *source = sim_open(sim, LAPTOP, "film");
        sim_unlink(sim, LAPTOP, "scratch");
        assert_ok(copy_all(source, scratch));
        assert_true(traffic(sim, LAPTOP) > FILM_SIZE);

        purge_film(sim);
        assert_holds(scratch, payload_bytes(film));
}

STORY(a_deleted_file_whose_chunks_are_gone_fails_the_copy_at_once) {
        payload_unref(share_film(sim));
        sim_write(sim, LAPTOP, "copy", "");
        CLEANUP(handle_close) struct handle *source = sim_open(sim, LAPTOP, "film");
        CLEANUP(handle_close) struct handle *target = sim_open(sim, LAPTOP, "copy");
        assert_ok(try_read(sim, LAPTOP, "film", 0));
        sim_expect_errors(sim);
        purge_film(sim);
        sim_settle(sim);

        assert_true(copy_all(source, target) < 0);
        sim_settle(sim);
        assert_false(sim_reports_lost_data(sim, LAPTOP));
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_copy_moves_no_data),
                cmocka_unit_test(a_copy_of_unsent_work_is_sent_once_and_survives_a_crash),
                cmocka_unit_test(a_map_of_many_extents_and_vast_holes_is_copied_in_several_calls),
                cmocka_unit_test(purged_chunks_are_supplied_from_the_cache),
                cmocka_unit_test(chunks_that_nobody_has_become_a_reported_lost_range_and_block_nothing),
                cmocka_unit_test(a_copy_stops_at_a_lost_range),
                cmocka_unit_test(a_link_that_breaks_while_chunks_are_supplied_loses_none),
                cmocka_unit_test(a_copy_reaches_a_server_that_was_restored_from_before_its_source),
                cmocka_unit_test(a_file_without_a_name_gets_bytes_of_its_own),
                cmocka_unit_test(a_deleted_file_whose_chunks_are_gone_fails_the_copy_at_once),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
