#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/posix_disk.h"
#include "tests/support/scratch.h"
#include "tests/support/test.h"

static struct disk *open_disk(const char *folder) {
        struct disk *disk = NULL;
        assert_ok(posix_disk_open(folder, &disk));
        return disk;
}

TEST(a_write_takes_any_number_of_parts) {
        CLEANUP(scratch_remove) char *folder = scratch_new();
        CLEANUP(disk_close) struct disk *disk = open_disk(folder);
        CLEANUP(file_close) struct file *file = NULL;
        struct bytes parts[3000];
        char text[3000];

        for (size_t i = 0; i < ELEMENTS(parts); i++)
                parts[i] = bytes_of("ab", i % 3);
        assert_ok(disk_open(disk, "file", FILE_CREATE, &file));
        assert_int_equal(disk_open(disk, "file", FILE_CREATE, &file), -EEXIST);
        assert_ok(file_write(file, 5, parts, ELEMENTS(parts)));
        assert_ok(disk_remove(disk, "file"));

        assert_ok(file_read(file, 5, text, sizeof(text)));
        for (size_t i = 0; i < sizeof(text); i += 3)
                assert_memory_equal(text + i, "aab", 3);
        assert_int_equal(file_read(file, 6, text, sizeof(text)), -ENODATA);
}

TEST(the_medium_gives_what_was_written_even_with_no_sync_and_no_name) {
        CLEANUP(scratch_remove) char *folder = scratch_new();
        CLEANUP(disk_close) struct disk *disk = open_disk(folder);
        CLEANUP(file_close) struct file *file = NULL;
        char text[5];

        assert_ok(disk_open(disk, "file", FILE_CREATE, &file));
        assert_ok(file_write(file, DISK_BLOCK_SIZE, (struct bytes[]){ bytes_of_string("tail") }, 1));
        assert_ok(disk_remove(disk, "file"));

        assert_ok(file_read_medium(file, DISK_BLOCK_SIZE, text, 4));
        assert_memory_equal(text, "tail", 4);
        assert_int_equal(file_read_medium(file, DISK_BLOCK_SIZE, text, 5), -ENODATA);
}

static int expect_key(void *count, const char *name) {
        assert_string_equal(name, "key");
        return ++*(int *) count;
}

TEST(a_saved_file_is_private_and_replaces_a_stale_draft) {
        CLEANUP(scratch_remove) char *folder = scratch_new();
        CLEANUP(disk_close) struct disk *disk = open_disk(folder);
        CLEANUP(free) char *path = string_format("%s/inner/key", folder);
        CLEANUP(payload_unref) struct payload *content = NULL;
        struct stat status;
        int count = 0;

        assert_ok(disk_make_folder(disk, "inner"));
        assert_ok(disk_make_folder(disk, "inner"));
        assert_ok(disk_save(disk, "inner/key.new", bytes_of_string("left by a crash")));
        assert_ok(disk_save(disk, "inner/key", bytes_of_string("secret")));

        assert_int_equal(disk_load(disk, "inner/key", 5, &content), -EFBIG);
        assert_ok(disk_load(disk, "inner/key", 6, &content));
        assert_bytes_equal(payload_bytes(content), bytes_of_string("secret"));
        assert_ok(stat(path, &status));
        assert_int_equal(status.st_mode & 0777, 0600);
        assert_ok(disk_list(disk, "inner", expect_key, &count));
        assert_int_equal(count, 1);
}

TEST(a_disk_stays_with_its_folder_when_another_takes_the_name) {
        CLEANUP(scratch_remove) char *folder = scratch_new();
        CLEANUP(free) char *name = string_format("%s/medium", folder);
        CLEANUP(free) char *moved = string_format("%s/moved", folder);

        assert_ok(mkdir(name, 0700));
        CLEANUP(disk_close) struct disk *disk = open_disk(name);
        CLEANUP(kv_store_close) struct kv_store *store = NULL;
        assert_ok(rename(name, moved));
        assert_ok(mkdir(name, 0700));
        assert_ok(disk_save(disk, "file", bytes_of_string("x")));
        assert_ok(disk_open_store(disk, "store", KV_DURABLE, &store));
        /* Only an empty folder can be removed. */
        assert_ok(rmdir(name));
}

TEST(no_link_on_a_medium_leads_to_other_files) {
        CLEANUP(scratch_remove) char *folder = scratch_new();
        CLEANUP(scratch_remove) char *home = scratch_new();
        CLEANUP(free) char *precious = string_format("%s/precious", home);
        CLEANUP(free) char *to_folder = string_format("%s/packs", folder);
        CLEANUP(free) char *to_file = string_format("%s/pack", folder);
        CLEANUP(disk_close) struct disk *victim = open_disk(home);
        CLEANUP(disk_close) struct disk *disk = NULL;
        struct file *file;

        assert_ok(disk_save(victim, "precious", bytes_of_string("x")));
        assert_ok(symlink(home, to_folder));
        assert_ok(symlink(precious, to_file));
        assert_ok(posix_disk_open_medium(folder, &disk));
        assert_int_equal(disk_open(disk, "pack", FILE_UPDATE, &file), -ELOOP);
        assert_int_equal(disk_open(disk, "packs/precious", FILE_UPDATE, &file), -ENOTDIR);
        assert_int_equal(disk_remove(disk, "packs/precious"), -ENOTDIR);
        assert_int_equal(disk_rename(disk, "packs/precious", "stolen"), -ENOTDIR);
        assert_int_equal(disk_rename(disk, "pack", "packs/precious"), -ENOTDIR);
        assert_int_equal(disk_make_folder(disk, "packs/new"), -ENOTDIR);
        assert_ok(access(precious, F_OK));
}

static mode_t mode_below(const char *folder, const char *name) {
        CLEANUP(free) char *path = string_format("%s/%s", folder, name);
        struct stat status;

        assert_ok(stat(path, &status));
        return status.st_mode & 07777;
}

TEST(what_is_made_on_a_medium_is_open_only_if_its_folder_is) {
        static const mode_t cases[][3] = { { 0755, 0700, 0600 }, { 01777, 0700, 0600 }, { 0777, 0777, 0666 } };

        for (size_t i = 0; i < ELEMENTS(cases); i++) {
                CLEANUP(scratch_remove) char *folder = scratch_new();
                CLEANUP(disk_close) struct disk *disk = NULL;

                assert_ok(chmod(folder, cases[i][0]));
                assert_ok(posix_disk_open_medium(folder, &disk));
                assert_ok(disk_make_folder(disk, "packs"));
                assert_ok(disk_save(disk, "packs/pack", bytes_of_string("x")));
                assert_int_equal(mode_below(folder, "packs"), cases[i][1]);
                assert_int_equal(mode_below(folder, "packs/pack"), cases[i][2]);
        }
}

TEST(a_lock_has_one_holder) {
        CLEANUP(scratch_remove) char *folder = scratch_new();
        CLEANUP(disk_close) struct disk *disk = open_disk(folder);
        int first = -1, second = -1;

        assert_ok(posix_disk_lock(disk, "lock", &first));
        assert_int_equal(posix_disk_lock(disk, "lock", &second), -EBUSY);
        close(first);
        assert_ok(posix_disk_lock(disk, "lock", &second));
        close(second);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_write_takes_any_number_of_parts),
                cmocka_unit_test(the_medium_gives_what_was_written_even_with_no_sync_and_no_name),
                cmocka_unit_test(a_saved_file_is_private_and_replaces_a_stale_draft),
                cmocka_unit_test(a_disk_stays_with_its_folder_when_another_takes_the_name),
                cmocka_unit_test(no_link_on_a_medium_leads_to_other_files),
                cmocka_unit_test(what_is_made_on_a_medium_is_open_only_if_its_folder_is),
                cmocka_unit_test(a_lock_has_one_holder),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
