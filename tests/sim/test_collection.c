/* The server gives back what it need not keep, checks its store, and copies it. */
#include <errno.h>

#include "server/collection.h"
#include "server/commit_log.h"
#include "server/former_names.h"
#include "server/history.h"
#include "server/retention.h"
#include "server/volumes.h"
#include "tests/sim/story.h"

#define HOUR (60 * MINUTE)
#define FILM_SIZE MIB

static uint64_t server_used(struct sim *sim) {
        return virtual_disk_counters(sim_disk(sim, SERVER)).used;
}

static void count_finding(void *context, enum file_finding kind, const char *volume, struct bytes path) {
        assert_string_equal(volume, VOLUME_NAME_DEFAULT);
        assert_int_equal(kind, FILE_DAMAGED);
        assert_bytes_equal(path, bytes_of_string("films/hit"));
        ++*(unsigned *) context;
}

static void assert_whole(struct sim *sim) {
        unsigned findings = 0;
        assert_ok(admin_verify(sim_admin(sim), count_finding, &findings));
        assert_int_equal(findings, 0);
}

static struct payload *save_noise(struct sim *sim, const char *path, size_t size) {
        struct payload *noise = sim_noise(sim, size);

        sim_write_bytes(sim, DESKTOP, path, payload_bytes(noise));
        sim_sync(sim, DESKTOP);
        return noise;
}

static size_t count_old_versions(struct sim *sim, const char *path) {
        CLEANUP(handle_close) struct handle *file = sim_open(sim, DESKTOP, path);
        CLEANUP(disk_close) struct disk *disk = virtual_disk_open(sim_disk(sim, SERVER));
        CLEANUP(kv_store_close) struct kv_store *store = NULL;
        struct stat attributes;

        assert_ok(handle_stat(file, &attributes));
        assert_ok(disk_open_store(disk, "metadata", KV_DURABLE, &store));
        SCOPED(rows_release) struct rows rows = rows_snapshot(store, VOLUME_NONE);
        assert_true(volume_select_next(&rows));
        SCOPED(old_versions_release)
        struct old_versions versions = history_list(&rows, (struct object_id){ attributes.st_ino });
        return versions.all.count;
}

static void collect_every(struct sim *sim, usec_t interval, usec_t retention) {
        sim_server_settings(sim)->collection_interval = interval;
        sim_server_settings(sim)->retention = retention;
        sim_restart(sim, SERVER, END_CLEANLY);
        sim_settle(sim);
}

/* The server's disk holds a film that is still named, between two that are not. */
static struct payload *leave_garbage(struct sim *sim) {
        payload_unref(save_noise(sim, "deleted", FILM_SIZE));
        payload_unref(save_noise(sim, "kept", FILM_SIZE));
        struct payload *kept = save_noise(sim, "kept", FILM_SIZE);
        sim_unlink(sim, DESKTOP, "deleted");
        sim_settle(sim);
        assert_true(server_used(sim) > 3 * FILM_SIZE);
        return kept;
}

STORY(a_purge_frees_old_versions_and_deleted_files) {
        CLEANUP(payload_unref) struct payload *kept = leave_garbage(sim);

        assert_ok(sim_purge(sim, HOUR));
        assert_true(server_used(sim) > 3 * FILM_SIZE);
        assert_ok(sim_purge(sim, 0));
        assert_in_range(server_used(sim), FILM_SIZE, FILM_SIZE + FILM_SIZE / 8);
        assert_reads_bytes(sim, LAPTOP, "kept", payload_bytes(kept));
        assert_whole(sim);
}

/* False once the purge has fewer steps than this. */
static bool purge_survives_power_cut_at(uint64_t seed, uint64_t step) {
        CLEANUP(sim_free) struct sim *sim = sim_new(seed);

        sim_join(sim, DESKTOP);
        CLEANUP(payload_unref) struct payload *kept = leave_garbage(sim);
        sim_expect_errors(sim);
        virtual_disk_power_cut_at(sim_disk(sim, SERVER), step);
        (void) sim_purge(sim, 0);
        bool struck = virtual_disk_fault_struck(sim_disk(sim, SERVER));
        virtual_disk_power_cut_at(sim_disk(sim, SERVER), 0);
        sim_restart(sim, SERVER, END_BY_POWER_CUT);

        assert_whole(sim);
        sim_join(sim, TABLET);
        assert_reads_bytes(sim, TABLET, "kept", payload_bytes(kept));
        assert_ok(sim_purge(sim, 0));
        if (server_used(sim) > FILM_SIZE + FILM_SIZE / 8)
                FAIL("a power cut at step %d leaks room", (int) step);
        return struck;
}

static void sweep_a_purge(uint64_t seed) {
        uint64_t step = 1;

        while (purge_survives_power_cut_at(seed, step))
                step++;
        assert_true(step > 15);
}

TEST(a_power_cut_at_any_step_of_collection_or_compaction_loses_and_leaks_nothing) {
        seeds_run(sweep_a_purge, 2);
}

static void note_end(void *context, int result, __attribute__((unused)) struct purge_result outcome) {
        assert_ok(result);
        *(bool *) context = true;
}

STORY(a_chunk_that_is_named_again_during_a_purge_stays) {
        CLEANUP(payload_unref) struct payload *film = sim_noise(sim, 300 * KIB);

        for (usec_t head_start = 0; head_start < 200 * MILLISECOND; head_start += 10 * MILLISECOND) {
                bool ended = false;

                sim_write_bytes(sim, DESKTOP, "film", payload_bytes(film));
                sim_sync(sim, DESKTOP);
                sim_unlink(sim, DESKTOP, "film");
                sim_sync(sim, DESKTOP);

                virtual_loop_set_job_delay(sim_loop(sim, SERVER), 10 * MILLISECOND);
                sim_write_bytes(sim, DESKTOP, "film", payload_bytes(film));
                server_purge(sim_server(sim), 0, note_end, &ended);
                sim_wait(sim, head_start);
                sim_sync(sim, DESKTOP);
                assert_true(scheduler_run_until(sim_scheduler(sim), &ended, MINUTE));
                assert_whole(sim);
                sim_unlink(sim, DESKTOP, "film");
        }
}

STORY(versions_are_thinned_with_age_and_go_at_the_end_of_the_retention) {
        collect_every(sim, 6 * HOUR, 3 * DAY);
        sim_write(sim, DESKTOP, "notes", "0");
        for (unsigned i = 0; i < 36; i++) {
                sim_wait(sim, 10 * MINUTE);
                sim_append(sim, DESKTOP, "notes", "+");
        }
        sim_wait(sim, 7 * HOUR);
        assert_in_range(count_old_versions(sim, "notes"), 13, 16);

        sim_wait(sim, 2 * DAY);
        assert_in_range(count_old_versions(sim, "notes"), 10, 11);
        sim_wait(sim, 2 * DAY);
        assert_int_equal(count_old_versions(sim, "notes"), 0);
        assert_whole(sim);
}

STORY(the_version_that_an_absent_client_saw_outlives_retention_and_thinning) {
        CLEANUP(payload_unref) struct payload *film = save_noise(sim, "film", FILM_SIZE);

        collect_every(sim, 6 * HOUR, DAY);
        handle_close(sim_open(sim, LAPTOP, "film"));
        sim_sync(sim, LAPTOP);
        sim_wait(sim, MINUTE);
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);

        /* The laptop has none of the data, so only the server can make the copy whole. */
        CLEANUP(handle_close)
        struct handle *mine = sim_open(sim, LAPTOP, "film"), *theirs = sim_open(sim, DESKTOP, "film");
        memcpy(payload_data(film), "edit", 4);
        write_at(mine, 0, bytes_of_string("edit"));
        for (unsigned i = 0; i < 20; i++) {
                CLEANUP(payload_unref) struct payload *patch = sim_noise(sim, 300 * KIB);
                write_at(theirs, i * 30 * KIB, payload_bytes(patch));
                sim_wait(sim, 10 * MINUTE);
        }
        sim_wait(sim, 3 * DAY);
        assert_int_equal(count_old_versions(sim, "film"), 2);

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_settle(sim);
        CLEANUP(free) char *copy = sim_find(sim, DESKTOP, "film.conflict-laptop");
        assert_reads_bytes(sim, DESKTOP, copy, payload_bytes(film));
}

STORY(a_clock_that_leaps_a_year_wipes_no_history) {
        collect_every(sim, 6 * HOUR, 30 * DAY);
        sim_write(sim, DESKTOP, "notes", "one");
        sim_sync(sim, DESKTOP);
        sim_write(sim, DESKTOP, "notes", "two");
        sim_settle(sim);

        sim_set_clock_error(sim, SERVER, 365 * (int64_t) (DAY / SECOND));
        sim_wait(sim, DAY);
        assert_int_equal(count_old_versions(sim, "notes"), 1);
}

static struct object_id id_of(struct sim *sim, const char *path) {
        CLEANUP(handle_close) struct handle *file = sim_open(sim, DESKTOP, path);
        struct stat attributes;

        assert_ok(handle_stat(file, &attributes));
        return (struct object_id){ attributes.st_ino };
}

static bool has_former_name(struct sim *sim, struct object_id object) {
        CLEANUP(disk_close) struct disk *disk = virtual_disk_open(sim_disk(sim, SERVER));
        CLEANUP(kv_store_close) struct kv_store *store = NULL;
        struct former_name name;

        assert_ok(disk_open_store(disk, "metadata", KV_DURABLE, &store));
        SCOPED(rows_release) struct rows rows = rows_snapshot(store, VOLUME_NONE);
        assert_true(volume_select_next(&rows));
        struct row_scan scan = former_names_of(&rows, object, 0);
        return former_names_next(&rows, &scan, &name);
}

STORY(a_deletion_that_a_slow_clock_dated_long_ago_keeps_its_name) {
        collect_every(sim, 6 * HOUR, 30 * DAY);
        sim_write(sim, DESKTOP, "notes", "one");
        sim_settle(sim);
        struct object_id notes = id_of(sim, "notes");

        sim_set_clock_error(sim, SERVER, -400 * (int64_t) (DAY / SECOND));
        sim_unlink(sim, DESKTOP, "notes");
        sim_settle(sim);
        sim_set_clock_error(sim, SERVER, 0);
        sim_wait(sim, DAY);
        assert_true(has_former_name(sim, notes));
}

STORY(a_full_server_serves_reads_and_deletes_and_takes_the_rest_after_a_purge) {
        virtual_disk_set_capacity(sim_disk(sim, SERVER), 12 * MIB);
        sim_restart(sim, SERVER, END_CLEANLY);
        sim_settle(sim);
        CLEANUP(payload_unref) struct payload *old = save_noise(sim, "old", 8 * MIB), *new = sim_noise(sim, 6 * MIB);

        sim_expect_errors(sim);
        sim_write_bytes(sim, DESKTOP, "new", payload_bytes(new));
        assert_int_equal(sim_try_sync(sim, DESKTOP, MINUTE), -EIO);
        assert_non_null(strstr(sim_status(sim, DESKTOP).trouble, "full"));

        sim_restart(sim, SERVER, END_BY_CRASH);
        sim_sync(sim, LAPTOP);
        assert_reads_bytes(sim, LAPTOP, "old", payload_bytes(old));
        sim_unlink(sim, LAPTOP, "old");
        sim_sync(sim, LAPTOP);
        assert_ok(sim_purge(sim, 0));
        sim_wait(sim, 2 * MINUTE);
        assert_reads_bytes(sim, LAPTOP, "new", payload_bytes(new));
}

static int damage_pack(void *context, const char *name) {
        CLEANUP(free) char *path = string_format("packs/%s", name);
        return virtual_disk_flip(context, path, 1000);
}

STORY(a_damaged_chunk_is_named_reads_as_an_error_and_is_repaired_by_saving_it_again) {
        sim_make_folder(sim, DESKTOP, "films");
        CLEANUP(payload_unref) struct payload *film = save_noise(sim, "films/hit", FILM_SIZE), *part = NULL;
        CLEANUP(disk_close) struct disk *disk = virtual_disk_open(sim_disk(sim, SERVER));
        unsigned findings = 0;

        payload_unref(save_noise(sim, "films/spared", FILM_SIZE));
        assert_ok(disk_list(disk, "packs", damage_pack, sim_disk(sim, SERVER)));
        sim_expect_errors(sim);
        assert_int_equal(admin_verify(sim_admin(sim), count_finding, &findings), -EUCLEAN);
        assert_int_equal(findings, 1);

        sim_sync(sim, LAPTOP);
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "films/hit");
        assert_int_equal(handle_read(file, 0, FILM_SIZE, &part), -EIO);

        sim_write_bytes(sim, DESKTOP, "another", payload_bytes(film));
        sim_settle(sim);
        assert_whole(sim);
        assert_holds(file, payload_bytes(film));
}

static void serve_instead(struct sim *sim, const struct virtual_disk *medium) {
        sim_stop(sim, SERVER, END_CLEANLY);
        sim_restore(sim, SERVER, medium);
        sim_start(sim, SERVER);
}

static int back_up(struct sim *sim, struct virtual_disk *medium, struct backup_result *ret) {
        CLEANUP(disk_close) struct disk *destination = virtual_disk_open(medium);
        struct admin *admin = sim_admin(sim);

        int r = admin_check_backup_folder(admin, destination);
        return r < 0 ? r : admin_backup(admin, destination, ret);
}

/* False once the backup has fewer steps than this. */
static bool backup_survives_power_cut_at(uint64_t seed, uint64_t step) {
        CLEANUP(sim_free) struct sim *sim = sim_new(seed);
        CLEANUP(virtual_disk_free) struct virtual_disk *medium = virtual_disk_new(seed);
        struct backup_result result;

        sim_join(sim, DESKTOP);
        payload_unref(save_noise(sim, "constant", FILM_SIZE));
        CLEANUP(payload_unref) struct payload *first = save_noise(sim, "film", 300 * KIB);
        assert_ok(back_up(sim, medium, &result));
        CLEANUP(payload_unref) struct payload *second = save_noise(sim, "film", 200 * KIB);
        assert_ok(sim_purge(sim, 0));

        sim_expect_errors(sim);
        virtual_disk_power_cut_at(medium, step);
        int r = back_up(sim, medium, &result);
        bool struck = virtual_disk_fault_struck(medium);
        if (!struck)
                assert_int_equal(result.copied, 200 * KIB);
        virtual_disk_power_cut(medium);

        sim_stop(sim, DESKTOP, END_CLEANLY);
        serve_instead(sim, medium);
        assert_whole(sim);
        sim_join(sim, TABLET);
        CLEANUP(handle_close) struct handle *file = sim_open(sim, TABLET, "film");
        struct stat attributes;
        assert_ok(handle_stat(file, &attributes));
        assert_holds(file, payload_bytes(r >= 0 || attributes.st_size == 200 * KIB ? second : first));
        return struck;
}

static void sweep_a_backup(uint64_t seed) {
        uint64_t step = 1;

        while (backup_survives_power_cut_at(seed, step))
                step++;
        assert_true(step > 8);
}

TEST(a_backup_copies_only_what_is_new_and_a_power_cut_leaves_the_old_one_or_the_new) {
        seeds_run(sweep_a_backup, 1);
}

STORY(a_backup_that_is_newer_than_the_server_is_left_alone) {
        CLEANUP(virtual_disk_free)
        struct virtual_disk *medium = virtual_disk_new(1), *earlier = sim_copy_disk(sim, SERVER);
        struct backup_result result;

        sim_write(sim, DESKTOP, "notes", "only in the backup");
        sim_sync(sim, DESKTOP);
        assert_ok(back_up(sim, medium, &result));
        sim_stop(sim, DESKTOP, END_CLEANLY);
        sim_stop(sim, LAPTOP, END_CLEANLY);
        serve_instead(sim, earlier);

        sim_expect_errors(sim);
        assert_int_equal(back_up(sim, medium, &result), -ESTALE);
}

static void set_the_clock_of_a_server_from_1970(uint64_t seed) {
        CLEANUP(sim_free) struct sim *sim = sim_new(seed);

        sim_set_clock_error(sim, SERVER, 0);
        sim_set_clock_error(sim, SERVER, 1000 - loop_wall_time(virtual_loop_interface(sim_loop(sim, SERVER))).seconds);
        sim_join(sim, DESKTOP);
        sim_set_clock_error(sim, SERVER, 0);
        collect_every(sim, 6 * HOUR, 30 * DAY);
        sim_write(sim, DESKTOP, "notes", "one");
        sim_sync(sim, DESKTOP);
        sim_write(sim, DESKTOP, "notes", "two");
        sim_sync(sim, DESKTOP);

        sim_wait(sim, 29 * DAY);
        assert_int_equal(count_old_versions(sim, "notes"), 1);
        sim_append(sim, DESKTOP, "notes", "+");
        sim_sync(sim, DESKTOP);

        /* The first leap has earned no trust for a second. */
        sim_set_clock_error(sim, SERVER, 365 * (int64_t) (DAY / SECOND));
        sim_wait(sim, 2 * DAY);
        assert_int_equal(count_old_versions(sim, "notes"), 1);
}

TEST(a_volume_that_was_made_in_1970_expires_versions_once_the_clock_has_been_right_for_the_retention) {
        seeds_run(set_the_clock_of_a_server_from_1970, 1);
}

/* What draft_finish() leaves of a commit whose items no message can hold. */
static int log_oversized_commit(struct rows *rows, __attribute__((unused)) void *context) {
        assert_true(volume_select_next(rows));
        struct volume_state state = volume_get_state(rows);

        state.horizon = ++state.head.commit;
        commit_log_append(rows, &(struct commit_header){ state.head }, bytes_of(NULL, 0));
        volume_put_state(rows, &state);
        return 0;
}

/* False once the purge has fewer steps than this. */
static bool purge_sweeps_with_oversized_commit_at(const struct virtual_disk *original, uint64_t step) {
        CLEANUP(virtual_disk_free) struct virtual_disk *medium = virtual_disk_copy(original, step);
        CLEANUP(disk_close) struct disk *disk = virtual_disk_open(medium);
        CLEANUP(kv_store_close) struct kv_store *store = NULL;
        uint64_t steps = 0;
        int r;

        assert_ok(disk_open_store(disk, "metadata", KV_DURABLE, &store));
        struct store_parts parts = { store, pack_blobs_new(disk, step), disk };
        struct collection *collection =
                collection_new(parts, &(struct retention_rules){ .purge = true }, (struct timestamp){ 0 });
        while ((r = collection_step(collection)) > 0)
                if (++steps == step)
                        assert_ok(rows_transact(store, log_oversized_commit, NULL));
        collection_free(collection);
        parts.blobs->operations->close(parts.blobs);

        assert_ok(r);
        assert_in_range(virtual_disk_counters(medium).used, FILM_SIZE, FILM_SIZE + FILM_SIZE / 8);
        return steps >= step;
}

STORY(an_oversized_commit_at_any_step_of_a_purge_leaves_no_garbage) {
        uint64_t step = 1;

        payload_unref(leave_garbage(sim));
        while (purge_sweeps_with_oversized_commit_at(sim_disk(sim, SERVER), step))
                step++;
        assert_true(step > 8);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_purge_frees_old_versions_and_deleted_files),
                cmocka_unit_test(a_power_cut_at_any_step_of_collection_or_compaction_loses_and_leaks_nothing),
                cmocka_unit_test(a_chunk_that_is_named_again_during_a_purge_stays),
                cmocka_unit_test(versions_are_thinned_with_age_and_go_at_the_end_of_the_retention),
                cmocka_unit_test(the_version_that_an_absent_client_saw_outlives_retention_and_thinning),
                cmocka_unit_test(a_clock_that_leaps_a_year_wipes_no_history),
                cmocka_unit_test(a_deletion_that_a_slow_clock_dated_long_ago_keeps_its_name),
                cmocka_unit_test(a_full_server_serves_reads_and_deletes_and_takes_the_rest_after_a_purge),
                cmocka_unit_test(a_damaged_chunk_is_named_reads_as_an_error_and_is_repaired_by_saving_it_again),
                cmocka_unit_test(a_backup_copies_only_what_is_new_and_a_power_cut_leaves_the_old_one_or_the_new),
                cmocka_unit_test(a_backup_that_is_newer_than_the_server_is_left_alone),
                cmocka_unit_test(
                        a_volume_that_was_made_in_1970_expires_versions_once_the_clock_has_been_right_for_the_retention),
                cmocka_unit_test(an_oversized_commit_at_any_step_of_a_purge_leaves_no_garbage),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
