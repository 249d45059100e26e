#include <string.h>

#include "devices/mount_table.h"
#include "tests/support/test.h"

static void add(struct mount_table *table, int id, int parent_id, const char *point, const char *type) {
        ARRAY_APPEND(&table->entries,
                     (struct mount_entry){ id, parent_id, .point = strdup(point), .type = strdup(type) });
}

static int holder_id(const struct mount_table *table, const char *path) {
        const struct mount_entry *holder = mount_table_holder(table, path);

        return holder ? holder->id : 0;
}

TEST(a_path_leads_into_the_deepest_mount_above_it) {
        SCOPED(mount_table_release) struct mount_table table = {};

        add(&table, 3, 2, "/media/stick", "exfat");
        assert_int_equal(holder_id(&table, "/home"), 0);
        add(&table, 2, 1, "/", "ext4");

        assert_int_equal(holder_id(&table, "/"), 2);
        assert_int_equal(holder_id(&table, "/media/stick"), 3);
        assert_int_equal(holder_id(&table, "/media/stick/cache"), 3);
        assert_int_equal(holder_id(&table, "/media/stick2"), 2);
}

TEST(a_mount_is_hidden_by_one_on_it_or_above_it) {
        SCOPED(mount_table_release) struct mount_table table = {};

        add(&table, 2, 2, "/", "ext4");
        add(&table, 3, 2, "/media/stick", "exfat");
        add(&table, 4, 3, "/media/stick", "vfat");
        assert_int_equal(holder_id(&table, "/media/stick/cache"), 4);
        add(&table, 5, 2, "/media", "tmpfs");
        assert_int_equal(holder_id(&table, "/media/stick/cache"), 5);
}

TEST(a_mount_that_has_the_id_of_an_earlier_one_is_new) {
        SCOPED(mount_table_release) struct mount_table table = {};

        add(&table, 3, 2, "/media/stick", "exfat");
        struct mount_entry later = table.entries.items[0];
        assert_true(mount_table_has(&table, &later));
        later.serial++;
        assert_false(mount_table_has(&table, &later));
}

static bool is_local_disk(const char *type) {
        SCOPED(mount_table_release) struct mount_table table = {};

        add(&table, 2, 1, "/", type);
        return mount_is_local_disk(table.entries.items);
}

TEST(only_disks_are_searched) {
        assert_true(is_local_disk("ext4") && is_local_disk("vfat") && is_local_disk("fuseblk.ntfs-3g"));
        assert_false(is_local_disk("nfs4") || is_local_disk("autofs") || is_local_disk("proc") ||
                     is_local_disk("fuse.sshfs") || is_local_disk("fuse.bluefs"));
}

TEST(the_real_table_has_proc) {
        SCOPED(mount_table_release) struct mount_table table = {};

        assert_ok(mount_table_read(&table));
        const struct mount_entry *holder = mount_table_holder(&table, "/proc/1");
        assert_string_equal(holder ? holder->type : "", "proc");
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_path_leads_into_the_deepest_mount_above_it),
                cmocka_unit_test(a_mount_is_hidden_by_one_on_it_or_above_it),
                cmocka_unit_test(a_mount_that_has_the_id_of_an_earlier_one_is_new),
                cmocka_unit_test(only_disks_are_searched),
                cmocka_unit_test(the_real_table_has_proc),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
