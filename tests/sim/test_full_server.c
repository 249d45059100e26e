/* The server's disk is full. */
#include <errno.h>

#include "tests/sim/story.h"

#define CAPACITY (32 * MIB)
#define RESERVE (CAPACITY / 16)
#define FILM_SIZE (700 * KIB)

static uint64_t room_left(struct sim *sim) {
        return CAPACITY - virtual_disk_counters(sim_disk(sim, SERVER)).used;
}

/* As another program would. */
static void fill_until(struct sim *sim, uint64_t left) {
        CLEANUP(disk_close) struct disk *disk = virtual_disk_open(sim_disk(sim, SERVER));
        CLEANUP(file_close) struct file *file = NULL;
        uint64_t size;

        if (disk_open(disk, "other", FILE_UPDATE, &file) == -ENOENT)
                assert_ok(disk_open(disk, "other", FILE_CREATE, &file));
        assert_ok(file_size(file, &size));
        assert_ok(file_truncate(file, size + room_left(sim) - left));
        assert_int_equal(room_left(sim), left);
}

/* The films "kept" and "doomed" share a pack. Gives the first. */
static struct payload *set_up(struct sim *sim, uint64_t ballast) {
        CLEANUP(payload_unref) struct payload *doomed = sim_noise(sim, FILM_SIZE);
        struct payload *kept = sim_noise(sim, FILM_SIZE);

        virtual_disk_set_capacity(sim_disk(sim, SERVER), CAPACITY);
        sim_server_settings(sim)->ballast = ballast;
        sim_restart(sim, SERVER, END_CLEANLY);
        sim_settle(sim);
        sim_write_bytes(sim, DESKTOP, "kept", payload_bytes(kept));
        sim_write_bytes(sim, DESKTOP, "doomed", payload_bytes(doomed));
        sim_settle(sim);
        assert_lists(sim, LAPTOP, "", "doomed kept");
        sim_expect_errors(sim);
        return kept;
}

STORY(empty_files_leave_room_for_deletes_and_a_purge) {
        CLEANUP(payload_unref) struct payload *kept = set_up(sim, 0);
        unsigned count = 0;

        fill_until(sim, RESERVE / 2 + 32 * KIB);
        do {
                CLEANUP(free) char *name = string_format("empty-%u", count++);
                assert_ok(sim_try_create(sim, DESKTOP, name, S_IFREG | 0644));
                assert_true(room_left(sim) > RESERVE / 2 - 4 * KIB);
        } while (sim_try_sync(sim, DESKTOP, MINUTE) == 0);
        assert_true(count > 1);
        assert_non_null(strstr(sim_status(sim, DESKTOP).trouble, "full"));

        sim_unlink(sim, LAPTOP, "doomed");
        sim_sync(sim, LAPTOP);
        assert_ok(sim_purge(sim, 0));
        sim_wait(sim, 2 * MINUTE);
        assert_null(sim_status(sim, DESKTOP).trouble);
        assert_reads_bytes(sim, LAPTOP, "kept", payload_bytes(kept));
}

STORY(when_another_program_takes_every_byte_reads_deletes_and_a_purge_still_work) {
        CLEANUP(payload_unref) struct payload *kept = set_up(sim, RESERVE);

        fill_until(sim, 0);
        sim_restart(sim, SERVER, END_BY_CRASH);
        sim_sync(sim, LAPTOP);
        assert_reads_bytes(sim, LAPTOP, "kept", payload_bytes(kept));
        sim_make_folder(sim, DESKTOP, "new");
        assert_int_equal(sim_try_sync(sim, DESKTOP, MINUTE), -EIO);

        sim_unlink(sim, LAPTOP, "doomed");
        sim_sync(sim, LAPTOP);
        /* What the delete did not need is held again, and not left to the other program. */
        assert_int_equal(room_left(sim), 0);

        assert_ok(sim_purge(sim, 0));
        assert_in_range(room_left(sim), FILM_SIZE - 16 * KIB, FILM_SIZE + 16 * KIB);

        fill_until(sim, 0);
        sim_write(sim, LAPTOP, "kept", "");
        sim_sync(sim, LAPTOP);
        sim_stop(sim, SERVER, END_CLEANLY);
        struct purge_result result;
        assert_ok(admin_remember_address(sim_admin(sim), "a-longer-address-than-before:7741"));
        assert_ok(admin_purge(sim_admin(sim), 0, 0, &result));
        assert_in_range(room_left(sim), FILM_SIZE - 16 * KIB, FILM_SIZE + 16 * KIB);
        sim_start(sim, SERVER);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(empty_files_leave_room_for_deletes_and_a_purge),
                cmocka_unit_test(when_another_program_takes_every_byte_reads_deletes_and_a_purge_still_work),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
