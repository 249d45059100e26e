/* Damage to unsent work: every file is exact, or is named and gives EIO; and the queue drains. */
#include <errno.h>

#include "daemon/damage_report.h"
#include "daemon/journal_survey.h"
#include "tests/sim/story.h"

#define BLOCK_SIZE (4 * KIB)
#define FILE_COUNT 4

static const char *const paths[FILE_COUNT] = { "folder/first", "second", "third", "fourth" };
static const size_t sizes[FILE_COUNT] = { 300, 9 * KIB, 40, 5 * KIB };

struct scene {
        struct sim *sim;
        struct payload *contents[FILE_COUNT];
};

static void scene_release(struct scene *scene) {
        for (size_t i = 0; i < FILE_COUNT; i++)
                payload_unref(scene->contents[i]);
        sim_free(scene->sim);
}

static void go_offline(struct sim *sim) {
        sim_expect_errors(sim);
        assert_lists(sim, LAPTOP, "", "");
        sim_settle(sim);
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        sim_wait(sim, SECOND);
}

static void go_online(struct sim *sim) {
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_settle(sim);
        assert_int_equal(sim_status(sim, LAPTOP).pending_ops, 0);
}

static void end_segment(struct sim *sim) {
        CLEANUP(payload_unref) struct payload *filler = sim_noise(sim, PACK_SIZE_TARGET);

        sim_write_bytes(sim, LAPTOP, "filler", payload_bytes(filler));
}

/* Two transactions, which the pauses seal. */
static struct scene scene_of_unsent_files(void) {
        struct scene scene = { sim_new(1) };

        sim_join(scene.sim, DESKTOP);
        sim_join(scene.sim, LAPTOP);
        go_offline(scene.sim);
        sim_make_folder(scene.sim, LAPTOP, "folder");
        for (size_t i = 0; i < FILE_COUNT; i++) {
                scene.contents[i] = sim_noise(scene.sim, sizes[i]);
                sim_write_bytes(scene.sim, LAPTOP, paths[i], payload_bytes(scene.contents[i]));
                if (i % 2 == 1)
                        sim_wait(scene.sim, 2 * MINUTE);
        }
        return scene;
}

static struct pack *open_segment(struct disk *home, uint64_t number) {
        struct pack *pack;

        assert_ok(pack_open(home, segment_path_of(number).text, FILE_UPDATE, &pack));
        return pack;
}

static uint32_t segment_size(struct sim *sim, uint64_t number) {
        CLEANUP(disk_close) struct disk *home = virtual_disk_open(sim_disk(sim, LAPTOP));
        CLEANUP(pack_unref) struct pack *pack = open_segment(home, number);

        return pack_size(pack);
}

static void zero(struct sim *sim, uint64_t number, uint32_t offset, uint32_t size) {
        CLEANUP(disk_close) struct disk *home = virtual_disk_open(sim_disk(sim, LAPTOP));
        CLEANUP(file_close) struct file *file = NULL;
        CLEANUP(free) void *zeros = memory_zeroed(1, size + 1);
        uint64_t end;

        assert_ok(disk_open(home, segment_path_of(number).text, FILE_UPDATE, &file));
        assert_ok(file_size(file, &end));
        assert_ok(file_write(file, offset, (struct bytes[]){ bytes_of(zeros, MIN(size, end - offset)) }, 1));
        assert_ok(file_sync(file));
}

static void flip(struct sim *sim, uint64_t number, uint32_t offset) {
        assert_ok(virtual_disk_flip(sim_disk(sim, LAPTOP), segment_path_of(number).text, offset));
}

static struct survey survey_of(struct sim *sim, uint64_t number) {
        CLEANUP(disk_close) struct disk *home = virtual_disk_open(sim_disk(sim, LAPTOP));
        CLEANUP(pack_unref) struct pack *pack = open_segment(home, number);
        struct survey survey = { 0 };

        assert_ok(survey_add(&survey, pack, PACK_HEADER_SIZE, pack_size(pack), false));
        return survey;
}

static bool is_named(struct sim *sim, const char *path) {
        const char *damage = sim_status(sim, LAPTOP).damage;

        return damage && strstr(damage, path);
}

/* False for EIO. */
static bool reads_exactly(struct sim *sim, enum machine client, const char *path, struct bytes expected) {
        CLEANUP(handle_close) struct handle *file = sim_open(sim, client, path);
        CLEANUP(payload_unref) struct payload *content = NULL;

        int r = handle_read(file, 0, expected.size + 1, &content);
        if (r == -EIO)
                return false;
        assert_ok(r);
        assert_bytes_equal(payload_bytes(content), expected);
        return true;
}

/* Gives the number of files that are lost. The damage must be named before anything is read or sent. */
static unsigned check_scene(struct scene *scene) {
        bool named[FILE_COUNT];
        unsigned lost = 0;

        sim_wait(scene->sim, 10 * SECOND);
        for (size_t i = 0; i < FILE_COUNT; i++)
                lost += named[i] = is_named(scene->sim, paths[i]);
        for (size_t i = 0; i < FILE_COUNT; i++)
                assert_true(reads_exactly(scene->sim, LAPTOP, paths[i], payload_bytes(scene->contents[i])) != named[i]);

        go_online(scene->sim);
        assert_lists(scene->sim, DESKTOP, "", "folder fourth second third");
        for (size_t i = 0; i < FILE_COUNT; i++)
                assert_true(reads_exactly(scene->sim, DESKTOP, paths[i], payload_bytes(scene->contents[i])) !=
                            named[i]);
        return lost;
}

static int note_record(void *context, const struct pack_record *record) {
        ARRAY_APPEND(&((struct survey *) context)->damage, (struct stretch){ record->offset, record->end });
        return 0;
}

/* The pack's header, and each record's header and body. */
static struct survey regions_of_scene(void) {
        SCOPED(scene_release) struct scene scene = scene_of_unsent_files();
        CLEANUP(disk_close) struct disk *home = virtual_disk_open(sim_disk(scene.sim, LAPTOP));
        CLEANUP(pack_unref) struct pack *pack = open_segment(home, 1);
        struct survey regions = { 0 };

        ARRAY_APPEND(&regions.damage, (struct stretch){ 0, PACK_HEADER_SIZE });
        assert_ok(pack_scan(pack, PACK_HEADER_SIZE, pack_size(pack), 0, note_record, &regions));
        return regions;
}

static unsigned files_lost_to_flip(uint32_t offset, enum ending ending) {
        SCOPED(scene_release) struct scene scene = scene_of_unsent_files();

        sim_stop(scene.sim, LAPTOP, ending);
        flip(scene.sim, 1, offset);
        sim_start(scene.sim, LAPTOP);
        return check_scene(&scene);
}

TEST(a_flipped_byte_anywhere_costs_at_most_the_file_whose_data_it_hit) {
        SCOPED(survey_release) struct survey regions = regions_of_scene();
        unsigned lost = 0;

        ARRAY_FOREACH (region, &regions.damage) {
                lost += files_lost_to_flip(region->offset + 9, END_BY_CRASH);
                lost += files_lost_to_flip(region->offset + 17, END_CLEANLY);
                lost += files_lost_to_flip(region->end - 1, END_CLEANLY);
        }
        assert_int_equal(lost, 3 * FILE_COUNT);
}

TEST(a_zeroed_block_anywhere_loses_no_name) {
        for (uint32_t offset = 0;; offset += BLOCK_SIZE / 4) {
                SCOPED(scene_release) struct scene scene = scene_of_unsent_files();

                sim_stop(scene.sim, LAPTOP, END_CLEANLY);
                if (offset >= segment_size(scene.sim, 1)) {
                        assert_true(offset > 4 * BLOCK_SIZE);
                        return;
                }
                zero(scene.sim, 1, offset, BLOCK_SIZE);
                if (offset % (BLOCK_SIZE / 2) == 0)
                        virtual_disk_power_cut(sim_disk(scene.sim, LAPTOP));
                sim_start(scene.sim, LAPTOP);
                assert_in_range(check_scene(&scene), 0, 2);
        }
}

static void spoil(struct sim *sim, uint32_t offset, uint32_t size, unsigned reads) {
        virtual_disk_spoil(sim_disk(sim, LAPTOP), segment_path_of(1).text, offset, size, reads);
}

TEST(a_bad_sector_anywhere_is_damage_like_any_other) {
        unsigned lost = 0;

        for (uint32_t round = 0;; round++) {
                SCOPED(scene_release) struct scene scene = scene_of_unsent_files();
                uint32_t offset = round / 2 * BLOCK_SIZE;

                sim_stop(scene.sim, LAPTOP, END_CLEANLY);
                if (offset >= segment_size(scene.sim, 1))
                        break;
                if (round % 2 == 1) {
                        zero(scene.sim, 1, 0, 0); /* only syncs the last mark */
                        virtual_disk_power_cut(sim_disk(scene.sim, LAPTOP));
                }
                spoil(scene.sim, offset, 1, 0);
                sim_start(scene.sim, LAPTOP);
                lost += check_scene(&scene);
        }
        assert_true(lost >= 2 * FILE_COUNT);
}

TEST(a_bad_sector_under_a_running_daemon_blocks_nothing) {
        unsigned lost = 0;

        for (uint32_t offset = 0;; offset += BLOCK_SIZE) {
                SCOPED(scene_release) struct scene scene = scene_of_unsent_files();

                if (offset >= segment_size(scene.sim, 1))
                        break;
                spoil(scene.sim, offset, 1, 0);
                go_online(scene.sim);
                for (size_t i = 0; i < FILE_COUNT; i++) {
                        bool named = is_named(scene.sim, paths[i]);

                        assert_true(reads_exactly(scene.sim, DESKTOP, paths[i], payload_bytes(scene.contents[i])) !=
                                    named);
                        lost += named;
                }
                sim_write(scene.sim, LAPTOP, "next", "whole");
                sim_settle(scene.sim);
                assert_reads(scene.sim, DESKTOP, "next", "whole");
        }
        assert_true(lost >= FILE_COUNT);
}

TEST(a_sector_that_fails_a_few_times_costs_nothing) {
        for (unsigned reads = 1; reads <= 5; reads++) {
                SCOPED(scene_release) struct scene scene = scene_of_unsent_files();

                sim_stop(scene.sim, LAPTOP, END_CLEANLY);
                spoil(scene.sim, BLOCK_SIZE, 1, reads);
                sim_start(scene.sim, LAPTOP);
                assert_int_equal(check_scene(&scene), 0);
                assert_null(sim_status(scene.sim, LAPTOP).damage);
        }
}

TEST(nor_does_a_disk_whose_reads_all_fail_for_a_while) {
        SCOPED(scene_release) struct scene scene = scene_of_unsent_files();

        virtual_disk_fail_reads(sim_disk(scene.sim, LAPTOP), -EIO);
        virtual_link_set_state(sim_link(scene.sim, LAPTOP), LINK_UP);
        sim_wait(scene.sim, 10 * MINUTE);
        assert_true(sim_status(scene.sim, LAPTOP).pending_ops > 0);

        virtual_disk_fail_reads(sim_disk(scene.sim, LAPTOP), 0);
        sim_wait(scene.sim, 10 * MINUTE);
        assert_int_equal(check_scene(&scene), 0);
        assert_null(sim_status(scene.sim, LAPTOP).damage);
}

/* Under a running daemon, and before its start. Files may be missing then, but none holds a wrong byte. */
TEST(a_long_stretch_of_zeros_blocks_nothing) {
        for (uint32_t offset = 0; offset < 4 * BLOCK_SIZE; offset += BLOCK_SIZE / 8) {
                SCOPED(scene_release) struct scene scene = scene_of_unsent_files();

                zero(scene.sim, 1, offset, 3 * BLOCK_SIZE);
                if (offset % (BLOCK_SIZE / 4) == 0)
                        sim_restart(scene.sim, LAPTOP, END_BY_CRASH);
                go_online(scene.sim);
                assert_non_null(sim_status(scene.sim, LAPTOP).damage);

                for (size_t i = 0; i < FILE_COUNT; i++) {
                        CLEANUP(handle_close) struct handle *file = NULL;
                        struct stat status;

                        if (kernel_open(sim_kernel(scene.sim, DESKTOP), paths[i], &file) == -ENOENT)
                                continue;
                        assert_ok(handle_stat(file, &status));
                        if (status.st_size == 0 ||
                            !reads_exactly(scene.sim, DESKTOP, paths[i], payload_bytes(scene.contents[i])))
                                assert_true(is_named(scene.sim, paths[i]));
                }
        }
}

/* Of the first transaction, with all copies. */
static void lose_call(struct sim *sim, uint32_t number) {
        SCOPED(survey_release) struct survey survey = survey_of(sim, 1);

        ARRAY_FOREACH (each, &survey.entries)
                if (each->entry.sequence == 1 && ((each->entry.type == ENTRY_CHANGES && each->entry.calls == number) ||
                                                  (each->entry.type == ENTRY_SEAL && each->entry.seal.copies.size > 0)))
                        flip(sim, 1, each->end - 1);
}

static void write_around_a_lost_call(struct sim *sim, usec_t pause) {
        go_offline(sim);
        sim_write(sim, LAPTOP, "table", "aaaa");
        sim_wait(sim, MILLISECOND);
        struct handle *file = sim_open(sim, LAPTOP, "table");
        write_at(file, 1, bytes_of_string("b"));
        sim_write(sim, LAPTOP, "other", "whole");
        sim_wait(sim, pause);
        write_at(file, 4, bytes_of_string("c"));
        handle_close(file);

        sim_stop(sim, LAPTOP, END_CLEANLY);
        lose_call(sim, 2);
        sim_start(sim, LAPTOP);
        assert_false(reads_exactly(sim, LAPTOP, "table", bytes_of_string("abaac")));

        go_online(sim);
        assert_true(is_named(sim, "table"));
        assert_lists(sim, DESKTOP, "", "other table");
        assert_reads(sim, DESKTOP, "other", "whole");
        assert_false(reads_exactly(sim, DESKTOP, "table", bytes_of_string("abaac")));

        sim_write(sim, LAPTOP, "table", "anew");
        sim_settle(sim);
        assert_reads(sim, DESKTOP, "table", "anew");
}

STORY(a_lost_write_is_not_papered_over_by_a_later_one) {
        write_around_a_lost_call(sim, MILLISECOND);
}

STORY(nor_by_one_in_a_later_transaction) {
        write_around_a_lost_call(sim, 2 * MINUTE);
}

STORY(damaged_data_that_was_overwritten_does_not_matter) {
        go_offline(sim);
        sim_write(sim, LAPTOP, "notes", "draft");
        sim_write(sim, LAPTOP, "notes", "final");
        {
                SCOPED(survey_release) struct survey survey = survey_of(sim, 1);
                const struct surveyed_entry *write = survey.entries.items;

                while (write->entry.type != ENTRY_CHANGES || write->entry.calls != 1)
                        write++;
                flip(sim, 1, write->offset - 1);
        }
        go_online(sim);
        assert_reads(sim, DESKTOP, "notes", "final");
        assert_null(sim_status(sim, LAPTOP).damage);
}

static void damage_unsynced_data(struct sim *sim) {
        go_offline(sim);
        sim_write(sim, LAPTOP, "hit", "text");

        SCOPED(survey_release) struct survey survey = survey_of(sim, 1);
        sim_write(sim, LAPTOP, "later", "text");
        sim_stop(sim, LAPTOP, END_BY_CRASH);
        flip(sim, 1, survey.entries.items[survey.entries.count - 1].offset - 1);
}

STORY(with_no_restart_of_the_machine_unsynced_damage_is_no_tear) {
        damage_unsynced_data(sim);
        sim_start(sim, LAPTOP);
        go_online(sim);
        assert_true(is_named(sim, "hit"));
        assert_reads(sim, DESKTOP, "later", "text");
}

static int count_name(void *context, const char *name) {
        (void) name;
        ++*(unsigned *) context;
        return 0;
}

STORY(after_a_restart_it_is_and_what_follows_is_kept_aside) {
        unsigned kept = 0;

        damage_unsynced_data(sim);
        zero(sim, 1, segment_size(sim, 1), 0); /* only syncs, so that the power cut takes nothing else */
        virtual_disk_power_cut(sim_disk(sim, LAPTOP));
        sim_start(sim, LAPTOP);
        go_online(sim);
        assert_lists(sim, DESKTOP, "", "hit");
        assert_reads(sim, DESKTOP, "hit", "");

        CLEANUP(disk_close) struct disk *home = virtual_disk_open(sim_disk(sim, LAPTOP));
        assert_ok(disk_list(home, DAMAGE_FOLDER, count_name, &kept));
        assert_int_equal(kept, 3); /* the bytes, and a note on each file */
}

/* The power cut takes the mark that follows the sync, and the disk damages the end of an entry, counted from the last.
 */
static void damage_synced_work_and_lose_its_mark(struct sim *sim, size_t calls_behind) {
        go_offline(sim);
        sim_write(sim, LAPTOP, "hit", "text");
        sim_write(sim, LAPTOP, "later", "text");

        SCOPED(survey_release) struct survey survey = survey_of(sim, 1);
        uint32_t synced_size = segment_size(sim, 1);
        sim_fsync(sim, LAPTOP);
        sim_stop(sim, LAPTOP, END_BY_POWER_CUT);

        CLEANUP(disk_close) struct disk *home = virtual_disk_open(sim_disk(sim, LAPTOP));
        CLEANUP(pack_unref) struct pack *pack = open_segment(home, 1);
        assert_ok(pack_truncate(pack, synced_size));
        assert_ok(pack_sync(pack));
        flip(sim, 1, survey.entries.items[survey.entries.count - 1 - calls_behind].end - 1);
}

STORY(synced_work_that_is_taken_for_a_tear_is_reported) {
        damage_synced_work_and_lose_its_mark(sim, 2);
        sim_start(sim, LAPTOP);
        go_online(sim);
        assert_lists(sim, DESKTOP, "", "hit");
        assert_true(is_named(sim, "later"));
}

STORY(even_if_no_call_follows_the_damage) {
        damage_synced_work_and_lose_its_mark(sim, 0);
        sim_start(sim, LAPTOP);
        go_online(sim);
        assert_reads(sim, DESKTOP, "later", "");
        assert_non_null(sim_status(sim, LAPTOP).damage);
}

static int count_kept(void *context, const char *name) {
        *(unsigned *) context += strncmp(name, "journal-", strlen("journal-")) == 0 && !strstr(name, ".new");
        return 0;
}

static void lose_all_entries(struct sim *sim) {
        go_offline(sim);
        sim_write(sim, LAPTOP, "hit", "text");
        sim_stop(sim, LAPTOP, END_CLEANLY);

        uint32_t size = segment_size(sim, 1);
        zero(sim, 1, 0, size);
        flip(sim, 1, size - 1);
}

static void tear_before_sound_calls(struct sim *sim) {
        damage_synced_work_and_lose_its_mark(sim, 2);
}

/* False once the start has fewer steps than that. */
static bool bytes_are_kept_despite_fault(void (*damage)(struct sim *sim), uint64_t step, int error) {
        CLEANUP(sim_free) struct sim *sim = sim_new(1);
        unsigned kept = 0;

        sim_join(sim, LAPTOP);
        damage(sim);
        virtual_disk_fail_at(sim_disk(sim, LAPTOP), step, error);
        int r = sim_try_start(sim, LAPTOP);
        bool struck = virtual_disk_fault_struck(sim_disk(sim, LAPTOP));
        virtual_disk_fail_at(sim_disk(sim, LAPTOP), 0, 0);
        if (r < 0)
                sim_start(sim, LAPTOP);

        CLEANUP(disk_close) struct disk *home = virtual_disk_open(sim_disk(sim, LAPTOP));
        (void) disk_list(home, DAMAGE_FOLDER, count_kept, &kept);
        assert_ok(disk_list(home, JOURNAL_FOLDER, count_kept, &kept));
        if (kept != 1)
                FAIL("%u files are kept after error %d at step %u", kept, error, (unsigned) step);
        return struck;
}

TEST(no_fault_at_a_start_loses_the_bytes_that_it_sets_aside) {
        static const int errors[] = { -EIO, -ENOSPC };

        for (size_t i = 0; i < ELEMENTS(errors); i++) {
                for (uint64_t step = 1; bytes_are_kept_despite_fault(tear_before_sound_calls, step, errors[i]); step++)
                        continue;
                for (uint64_t step = 1; bytes_are_kept_despite_fault(lose_all_entries, step, errors[i]); step++)
                        continue;
        }
}

static void lose_segment(uint64_t number, uint32_t size_left) {
        CLEANUP(sim_free) struct sim *sim = sim_new(1);
        CLEANUP(payload_unref) struct payload *film = sim_noise(sim, 5 * PACK_SIZE_TARGET / 2);

        sim_join(sim, DESKTOP);
        sim_join(sim, LAPTOP);
        go_offline(sim);
        sim_write_bytes(sim, LAPTOP, "film", payload_bytes(film));
        sim_write(sim, LAPTOP, "later", "whole");
        sim_stop(sim, LAPTOP, END_CLEANLY);
        if (size_left == 0) {
                virtual_disk_wipe(sim_disk(sim, LAPTOP), segment_path_of(number).text);
        } else {
                CLEANUP(disk_close) struct disk *home = virtual_disk_open(sim_disk(sim, LAPTOP));
                CLEANUP(pack_unref) struct pack *pack = open_segment(home, number);
                assert_ok(pack_truncate(pack, size_left));
        }

        sim_start(sim, LAPTOP);
        assert_reads(sim, LAPTOP, "later", "whole");
        go_online(sim);
        assert_reads(sim, DESKTOP, "later", "whole");

        bool has_name = number > 1 || size_left > MIB;
        CLEANUP(free) char *name = sim_find(sim, DESKTOP, has_name ? "film" : "recovered");
        assert_true(has_name ? is_named(sim, "film") : sim_status(sim, LAPTOP).damage != NULL);
        assert_false(reads_exactly(sim, DESKTOP, name, payload_bytes(film)));
}

TEST(a_missing_or_truncated_segment_lets_the_rest_through) {
        for (uint64_t number = 1; number <= 2; number++) {
                lose_segment(number, 0);
                lose_segment(number, PACK_HEADER_SIZE / 2);
                lose_segment(number, PACK_SIZE_TARGET / 2);
        }
}

STORY(a_damaged_header_of_an_older_segment_is_mended) {
        go_offline(sim);
        sim_write(sim, LAPTOP, "early", "whole");
        end_segment(sim);
        sim_stop(sim, LAPTOP, END_CLEANLY);
        zero(sim, 1, 0, PACK_HEADER_SIZE);
        sim_start(sim, LAPTOP);
        go_online(sim);
        assert_reads(sim, DESKTOP, "early", "whole");
        assert_null(sim_status(sim, LAPTOP).damage);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_flipped_byte_anywhere_costs_at_most_the_file_whose_data_it_hit),
                cmocka_unit_test(a_zeroed_block_anywhere_loses_no_name),
                cmocka_unit_test(a_bad_sector_anywhere_is_damage_like_any_other),
                cmocka_unit_test(a_bad_sector_under_a_running_daemon_blocks_nothing),
                cmocka_unit_test(a_sector_that_fails_a_few_times_costs_nothing),
                cmocka_unit_test(nor_does_a_disk_whose_reads_all_fail_for_a_while),
                cmocka_unit_test(a_long_stretch_of_zeros_blocks_nothing),
                cmocka_unit_test(a_lost_write_is_not_papered_over_by_a_later_one),
                cmocka_unit_test(nor_by_one_in_a_later_transaction),
                cmocka_unit_test(damaged_data_that_was_overwritten_does_not_matter),
                cmocka_unit_test(with_no_restart_of_the_machine_unsynced_damage_is_no_tear),
                cmocka_unit_test(after_a_restart_it_is_and_what_follows_is_kept_aside),
                cmocka_unit_test(synced_work_that_is_taken_for_a_tear_is_reported),
                cmocka_unit_test(even_if_no_call_follows_the_damage),
                cmocka_unit_test(no_fault_at_a_start_loses_the_bytes_that_it_sets_aside),
                cmocka_unit_test(a_missing_or_truncated_segment_lets_the_rest_through),
                cmocka_unit_test(a_damaged_header_of_an_older_segment_is_mended),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
