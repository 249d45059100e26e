/* Other tests can show only as much as the virtual disk is willing to lose, and no more than it promises to keep. */
#include <errno.h>

#include "tests/sim/virtual_disk.h"
#include "tests/support/chance.h"
#include "tests/support/test.h"

#define SEEDS 200
#define SYNCED_SIZE 5000
#define UNSYNCED_SIZE 20000

static int write_filled(struct file *file, uint64_t offset, size_t size, uint8_t value) {
        CLEANUP(free) uint8_t *data = memset(memory_allocate(size), value, size);

        return file_write(file, offset, &(struct bytes){ data, size }, 1);
}

static struct payload *load(struct virtual_disk *medium, const char *path) {
        CLEANUP(disk_close) struct disk *disk = virtual_disk_open(medium);
        struct payload *content = NULL;

        int r = disk_load(disk, path, MIB, &content);
        assert_true(r == 0 || r == -ENOENT);
        return content;
}

static size_t count_of(struct payload *content, uint8_t value) {
        size_t count = 0;

        for (size_t i = 0; i < payload_bytes(content).size; i++)
                count += payload_data(content)[i] == value;
        return count;
}

/* "log" has a synced start and an unsynced end; the name "new" is not synced. */
static struct virtual_disk *half_synced_disk(uint64_t seed) {
        struct virtual_disk *medium = virtual_disk_new(seed);
        CLEANUP(disk_close) struct disk *disk = virtual_disk_open(medium);
        CLEANUP(file_close) struct file *log = NULL, *new = NULL;

        assert_ok(disk_open(disk, "log", FILE_CREATE, &log));
        assert_ok(write_filled(log, 0, SYNCED_SIZE, 's'));
        assert_ok(file_sync(log));
        assert_ok(disk_sync_folder(disk, "."));
        assert_ok(write_filled(log, SYNCED_SIZE, UNSYNCED_SIZE, 'u'));
        assert_ok(disk_open(disk, "new", FILE_CREATE, &new));
        assert_ok(file_sync(new));
        return medium;
}

TEST(a_crash_keeps_everything_and_cuts_off_what_is_open) {
        CLEANUP(virtual_disk_free) struct virtual_disk *medium = half_synced_disk(1);
        CLEANUP(disk_close) struct disk *disk = virtual_disk_open(medium);
        CLEANUP(file_close) struct file *file = NULL;

        assert_ok(disk_open(disk, "log", FILE_UPDATE, &file));
        virtual_disk_crash(medium);
        assert_int_equal(write_filled(file, 0, 10, 'x'), -EIO);
        assert_int_equal(disk_remove(disk, "new"), -EIO);

        CLEANUP(payload_unref) struct payload *log = load(medium, "log"), *new = load(medium, "new");

        assert_int_equal(count_of(log, 's'), SYNCED_SIZE);
        assert_int_equal(count_of(log, 'u'), UNSYNCED_SIZE);
        assert_non_null(new);
}

TEST(a_power_cut_keeps_what_is_synced_and_mangles_the_rest) {
        CLEANUP(virtual_disk_free) struct virtual_disk *original = half_synced_disk(1);
        unsigned whole = 0, short_files = 0, with_zeros = 0, names_lost = 0;

        for (uint64_t seed = 1; seed <= SEEDS; seed++) {
                CLEANUP(virtual_disk_free) struct virtual_disk *medium = virtual_disk_copy(original, seed);

                virtual_disk_power_cut(medium);
                CLEANUP(payload_unref) struct payload *log = load(medium, "log"), *new = load(medium, "new");

                assert_int_equal(count_of(log, 's'), SYNCED_SIZE);
                whole += count_of(log, 'u') == UNSYNCED_SIZE;
                short_files += payload_bytes(log).size < SYNCED_SIZE + UNSYNCED_SIZE;
                with_zeros += count_of(log, 0) > 0;
                names_lost += !new;
        }
        assert_true(whole > 0 && short_files > 0 && with_zeros > 0);
        assert_in_range(names_lost, 1, SEEDS - 1);
}

static bool save_with_power_cut_at(uint64_t seed, unsigned n) {
        CLEANUP(virtual_disk_free) struct virtual_disk *medium = virtual_disk_new(seed);
        CLEANUP(disk_close) struct disk *disk = virtual_disk_open(medium);

        assert_ok(disk_save(disk, "file", bytes_of_string("old")));
        virtual_disk_power_cut_at(medium, n);
        int r = disk_save(disk, "file", bytes_of_string("newer"));
        bool struck = virtual_disk_fault_struck(medium);

        assert_int_equal(r < 0, struck);
        virtual_disk_power_cut(medium);
        CLEANUP(payload_unref) struct payload *content = load(medium, "file");

        assert_non_null(content);
        assert_true(bytes_equal(payload_bytes(content), bytes_of_string("newer")) ||
                    (struck && bytes_equal(payload_bytes(content), bytes_of_string("old"))));
        return struck;
}

TEST(a_rename_over_a_file_is_atomic_under_a_power_cut_at_any_step) {
        for (uint64_t seed = 1; seed <= SEEDS; seed++) {
                unsigned n = 1;

                while (save_with_power_cut_at(seed, n))
                        n++;
                assert_true(n > 4);
        }
}

TEST(a_full_disk_cuts_a_write_short_until_there_is_room) {
        CLEANUP(virtual_disk_free) struct virtual_disk *medium = half_synced_disk(1);
        CLEANUP(disk_close) struct disk *disk = virtual_disk_open(medium);
        CLEANUP(file_close) struct file *file = NULL;
        uint64_t size;

        virtual_disk_set_capacity(medium, SYNCED_SIZE + UNSYNCED_SIZE + 100);
        assert_ok(disk_open(disk, "new", FILE_UPDATE, &file));
        assert_int_equal(write_filled(file, 0, 200, 'x'), -ENOSPC);
        assert_ok(file_size(file, &size));
        assert_int_equal(size, 100);
        assert_ok(disk_remove(disk, "log"));
        assert_ok(write_filled(file, 0, 200, 'x'));
}

TEST(errors_and_damage_strike_where_they_are_planned) {
        CLEANUP(virtual_disk_free) struct virtual_disk *medium = half_synced_disk(1);
        CLEANUP(disk_close) struct disk *disk = virtual_disk_open(medium);
        CLEANUP(file_close) struct file *file = NULL;
        uint8_t byte;

        assert_ok(disk_open(disk, "log", FILE_UPDATE, &file));
        virtual_disk_fail_at(medium, 2, -EROFS);
        assert_ok(file_sync(file));
        assert_int_equal(file_sync(file), -EROFS);
        assert_ok(file_sync(file));

        virtual_disk_fail_reads(medium, -EIO);
        assert_int_equal(file_read(file, 7, &byte, 1), -EIO);
        virtual_disk_fail_reads(medium, 0);
        assert_ok(virtual_disk_flip(medium, "log", 7));
        assert_ok(file_read(file, 7, &byte, 1));
        assert_int_equal(byte, (uint8_t) ~'s');
}

#define KEYS 64
#define READERS 8

struct reader_and_model {
        struct kv *view;
        uint8_t values[KEYS]; /* 0 where there is none */
};

static void assert_view_holds(struct kv *view, const uint8_t values[KEYS]) {
        const uint8_t last = KEYS;

        for (uint8_t first = 0; first < KEYS; first++) {
                uint8_t expected = first;
                struct kv_pair pair;

                while (expected < KEYS && values[expected] == 0)
                        expected++;
                assert_int_equal(kv_seek(view, bytes_of(&first, 1), bytes_of(&last, 1), &pair), expected < KEYS);
                if (expected < KEYS) {
                        assert_bytes_equal(pair.key, bytes_of(&expected, 1));
                        assert_bytes_equal(pair.value, bytes_of(&values[expected], 1));
                }
        }
}

TEST(readers_keep_their_snapshots_across_commits) {
        CLEANUP(virtual_disk_free) struct virtual_disk *medium = virtual_disk_new(1);
        CLEANUP(disk_close) struct disk *disk = virtual_disk_open(medium);
        CLEANUP(kv_store_close) struct kv_store *store = NULL;
        struct reader_and_model readers[READERS] = { 0 };
        uint8_t values[KEYS] = { 0 };
        struct chance chance = { 1 };

        assert_ok(disk_open_store(disk, "store", KV_DURABLE, &store));
        for (unsigned round = 0; round < 5000; round++) {
                struct reader_and_model *reader = &readers[chance_below(&chance, READERS)];
                uint8_t key = chance_below(&chance, KEYS), value = chance_below(&chance, 4);
                struct kv *writer;

                assert_ok(kv_begin(store, KV_WRITE, &writer));
                assert_ok(value ? kv_put(writer, bytes_of(&key, 1), bytes_of(&value, 1))
                                : kv_remove(writer, bytes_of(&key, 1)));
                if (chance_one_in(&chance, 4))
                        kv_abort(store, writer);
                else {
                        assert_ok(kv_commit(store, writer));
                        values[key] = value;
                }

                if (reader->view)
                        assert_view_holds(reader->view, reader->values);
                kv_abort(store, reader->view);
                assert_ok(kv_begin(store, KV_READ, &reader->view));
                memcpy(reader->values, values, KEYS);
        }
        for (size_t i = 0; i < READERS; i++)
                kv_abort(store, readers[i].view);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_crash_keeps_everything_and_cuts_off_what_is_open),
                cmocka_unit_test(a_power_cut_keeps_what_is_synced_and_mangles_the_rest),
                cmocka_unit_test(a_rename_over_a_file_is_atomic_under_a_power_cut_at_any_step),
                cmocka_unit_test(a_full_disk_cuts_a_write_short_until_there_is_room),
                cmocka_unit_test(errors_and_damage_strike_where_they_are_planned),
                cmocka_unit_test(readers_keep_their_snapshots_across_commits),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
