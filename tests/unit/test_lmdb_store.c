#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/fault_guard.h"
#include "common/posix_disk.h"
#include "tests/support/chance.h"
#include "tests/support/scratch.h"
#include "tests/support/test.h"

#define PAIR_COUNT 1500
#define DISK_BLOCK 4096

struct rig {
        char *folder, *path;
        struct disk *disk;
        struct kv_store *store;
};

static struct rig rig_in(char *folder) {
        struct rig rig = { folder, string_format("%s/store", folder) };
        assert_ok(posix_disk_open(folder, &rig.disk));
        return rig;
}

static void rig_release(struct rig *rig) {
        kv_store_close(rig->store);
        disk_close(rig->disk);
        free(rig->path);
        scratch_remove(rig->folder);
}

static int reopen(struct rig *rig) {
        kv_store_close(TAKE(rig->store));
        return disk_open_store(rig->disk, "store", KV_DURABLE, &rig->store);
}

static struct bytes value_of(uint32_t number, uint8_t memory[6000]) {
        size_t size = number % 200 == 7 ? 6000 : number % 50;
        return bytes_of(memset(memory, (int) number, size), size);
}

/* Puts every step-th pair, or removes it. */
static int change(struct kv_store *store, uint32_t count, uint32_t step, bool remove) {
        struct kv *writer = NULL;
        uint8_t value[6000];

        int r = kv_begin(store, KV_WRITE, &writer);
        for (uint32_t i = 0; r >= 0 && i < count; i += step) {
                uint32_t key = htobe32(i);
                r = remove ? kv_remove(writer, bytes_of(&key, 4))
                           : kv_put(writer, bytes_of(&key, 4), value_of(i, value));
        }
        if (r >= 0)
                return kv_commit(store, writer);
        kv_abort(store, writer);
        return r;
}

/* Each pair must be right, or be said to be damaged. Returns how often it met damage. */
static unsigned count_damaged(struct kv_store *store) {
        unsigned damaged = 0;

        for (uint32_t i = 0; i < PAIR_COUNT; i++) {
                struct kv *reader = NULL;
                uint32_t key = htobe32(i);
                uint8_t expected[6000];
                struct bytes value = {};

                int r = kv_begin(store, KV_READ, &reader);
                if (r >= 0)
                        r = kv_get(reader, bytes_of(&key, 4), &value);
                if (r != -EUCLEAN && (r != 1 || !bytes_equal(value, value_of(i, expected))))
                        FAIL("pair %u gives a wrong answer (%d)", i, r);
                if (r == -EUCLEAN) {
                        damaged++;
                        /* Faults are slow, and the next pairs would only meet the same one. */
                        i += 20;
                }
                kv_abort(store, reader);
        }
        return damaged;
}

static struct rig filled_rig(void) {
        struct rig rig = rig_in(scratch_new());
        assert_ok(reopen(&rig));
        assert_ok(change(rig.store, PAIR_COUNT, 1, false));
        return rig;
}

static struct payload *close_and_load(struct rig *rig) {
        struct payload *content = NULL;
        kv_store_close(TAKE(rig->store));
        assert_ok(disk_load(rig->disk, "store", 16 * MIB, &content));
        return content;
}

/* As a new file, since a store that a fault has caught mid-write stays refused. */
static void replace_file(struct rig *rig, struct bytes content) {
        CLEANUP(file_close) struct file *file = NULL;

        kv_store_close(TAKE(rig->store));
        assert_ok(disk_remove(rig->disk, "store"));
        (void) disk_remove(rig->disk, "store-lock");
        assert_ok(disk_open(rig->disk, "store", FILE_CREATE, &file));
        assert_ok(file_write(file, 0, &content, 1));
}

static int count_name(void *count, const char *name) {
        (void) name;
        return ++*(int *) count;
}

TEST(pairs_last_in_a_private_file) {
        SCOPED(rig_release) struct rig rig = filled_rig();
        struct stat status;
        int files = 0;

        assert_ok(reopen(&rig));
        assert_int_equal(count_damaged(rig.store), 0);
        assert_ok(stat(rig.path, &status));
        assert_int_equal(status.st_mode & 0777, 0600);

        kv_store_close(TAKE(rig.store));
        assert_ok(disk_remove_store(rig.disk, "store"));
        assert_ok(disk_remove_store(rig.disk, "store"));
        assert_ok(disk_list(rig.disk, ".", count_name, &files));
        assert_int_equal(files, 0);
}

TEST(a_scratch_store_leaves_no_file) {
        SCOPED(rig_release) struct rig rig = rig_in(scratch_new());
        int files = 0;

        assert_ok(disk_open_store(rig.disk, "store", KV_SCRATCH, &rig.store));
        assert_ok(change(rig.store, PAIR_COUNT, 1, false));
        assert_int_equal(count_damaged(rig.store), 0);
        assert_ok(disk_list(rig.disk, ".", count_name, &files));
        assert_int_equal(files, 0);
}

TEST(a_snapshot_outlasts_growth_and_a_second_open) {
        SCOPED(rig_release) struct rig rig = filled_rig();
        struct kv_store *second = NULL;
        struct kv *snapshot = NULL;
        uint32_t key = htobe32(7);
        uint8_t expected[6000];
        struct bytes value;

        assert_ok(kv_begin(rig.store, KV_READ, &snapshot));
        assert_int_equal(kv_get(snapshot, bytes_of(&key, 4), &value), 1);
        assert_ok(disk_open_store(rig.disk, "store", KV_DURABLE, &second));
        for (unsigned i = 0; i < 4; i++)
                assert_ok(change(second, 20000, 1, i % 2 == 0));
        kv_store_close(second);

        assert_bytes_equal(value, value_of(7, expected));
        assert_int_equal(kv_put(snapshot, bytes_of(&key, 4), value), -EROFS);
        kv_abort(rig.store, snapshot);
}

/* A child must not return into cmocka, so it reports by its exit status. */
static int in_child(int (*body)(struct rig *rig), struct rig *rig) {
        int status = 0;
        pid_t child = fork();

        if (child == 0)
                _exit(body(rig));
        assert_int_equal(waitpid(child, &status, 0), child);
        return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

static int die_holding_everything(struct rig *rig) {
        struct kv_store *store = NULL;
        struct kv *view = NULL;

        if (disk_open_store(rig->disk, "store", KV_DURABLE, &store) < 0 || change(store, PAIR_COUNT, 1, false) < 0)
                return 1;
        while (kv_begin(store, KV_READ, &view) >= 0)
                continue;
        return kv_begin(store, KV_WRITE, &view) < 0;
}

TEST(a_process_that_dies_leaves_its_commits_and_no_locks) {
        SCOPED(rig_release) struct rig rig = rig_in(scratch_new());

        assert_ok(reopen(&rig));
        assert_int_equal(in_child(die_holding_everything, &rig), 0);
        assert_int_equal(count_damaged(rig.store), 0);
        assert_ok(change(rig.store, 10, 1, true));
}

static int fault_outside_the_guard(struct rig *rig) {
        (void) rig;
        signal(SIGBUS, SIG_DFL);
        fault_guard_install();
        fault_guard_install();
        return raise(SIGBUS);
}

TEST(a_fault_elsewhere_still_ends_the_process) {
        assert_int_equal(in_child(fault_outside_the_guard, NULL), 128 + SIGBUS);
}

static void assert_damage_is_reported(struct rig *rig, struct bytes content) {
        replace_file(rig, content);
        int r = reopen(rig);
        if (r < 0) {
                assert_int_equal(r, -EUCLEAN);
                return;
        }
        assert_true(count_damaged(rig->store) > 0);
        assert_int_equal(change(rig->store, PAIR_COUNT, 1, true), -EUCLEAN);
}

TEST(a_file_cut_short_is_damage) {
        SCOPED(rig_release) struct rig rig = filled_rig();
        CLEANUP(payload_unref) struct payload *whole = close_and_load(&rig);

        for (size_t size = 0; size + DISK_BLOCK < payload_bytes(whole).size; size += DISK_BLOCK * 3 / 2)
                assert_damage_is_reported(&rig, bytes_of(payload_data(whole), size));
}

TEST(a_file_cut_short_while_open_is_damage) {
        for (off_t size = 0; size <= 12 * DISK_BLOCK; size += 2 * DISK_BLOCK) {
                SCOPED(rig_release) struct rig rig = filled_rig();
                assert_ok(truncate(rig.path, size));
                assert_true(count_damaged(rig.store) > 0);
                assert_int_equal(change(rig.store, PAIR_COUNT, 1, true), -EUCLEAN);
        }
}

TEST(any_page_of_zeros_or_noise_is_damage) {
        SCOPED(rig_release) struct rig rig = filled_rig();
        CLEANUP(payload_unref) struct payload *whole = close_and_load(&rig);
        struct chance chance = { 1 };

        for (size_t offset = 0; offset < payload_bytes(whole).size; offset += DISK_BLOCK) {
                CLEANUP(payload_unref) struct payload *copy = payload_copy(payload_bytes(whole));
                memset(payload_data(copy) + offset, 0, DISK_BLOCK);
                /* Blocks that hold nothing are found only where pages are larger than one. */
                if (bytes_equal(payload_bytes(copy), payload_bytes(whole)))
                        continue;
                assert_damage_is_reported(&rig, payload_bytes(copy));
                chance_fill(&chance, payload_data(copy) + offset, DISK_BLOCK);
                assert_damage_is_reported(&rig, payload_bytes(copy));
        }
}

TEST(a_flipped_bit_gives_no_wrong_value_and_hides_no_key) {
        SCOPED(rig_release) struct rig rig = filled_rig();
        CLEANUP(payload_unref) struct payload *whole = close_and_load(&rig);
        size_t meta_pages = 2 * (size_t) getpagesize();
        struct chance chance = { 2 };
        unsigned noticed = 0;

        for (unsigned i = 0; i < 120; i++) {
                CLEANUP(payload_unref) struct payload *copy = payload_copy(payload_bytes(whole));
                payload_data(copy)[chance_between(&chance, meta_pages, payload_bytes(copy).size - 1)] ^= 1 << i % 8;
                replace_file(&rig, payload_bytes(copy));
                noticed += reopen(&rig) == -EUCLEAN || count_damaged(rig.store) > 0;
        }
        assert_true(noticed > 40);
}

#define CANNOT_MOUNT 77

static int use_a_small_disk(struct rig *outer) {
        if ((unshare(CLONE_NEWNS) < 0 || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) < 0) ||
            mount("tmpfs", outer->folder, "tmpfs", 0, "size=1m") < 0)
                return CANNOT_MOUNT;

        struct rig rig = rig_in(outer->folder);
        struct kv_store *other = NULL;
        struct file *filler = NULL;
        if (reopen(&rig) < 0 || change(rig.store, PAIR_COUNT, 1, false) < 0)
                return 1;
        if (change(rig.store, 100000, 1, false) != -ENOSPC || reopen(&rig) < 0)
                return 2;

        kv_store_close(TAKE(rig.store));
        if (disk_remove(rig.disk, "store-lock") < 0 || disk_open(rig.disk, "filler", FILE_CREATE, &filler) < 0)
                return 3;
        for (uint64_t size = 0; file_write(filler, size, (struct bytes[]){ bytes_of("x", 1) }, 1) >= 0;)
                size += DISK_BLOCK;
        if (reopen(&rig) != -ENOSPC || disk_open_store(rig.disk, "other", KV_DURABLE, &other) != -ENOSPC ||
            disk_open_store(rig.disk, "other", KV_SCRATCH, &other) != -ENOSPC)
                return 4;
        return file_truncate(filler, 0) < 0 || reopen(&rig) < 0 || change(rig.store, 10, 1, true) < 0 ? 5 : 0;
}

TEST(a_full_disk_says_so) {
        SCOPED(rig_release) struct rig rig = rig_in(scratch_new());

        int status = in_child(use_a_small_disk, &rig);
        if (status == CANNOT_MOUNT) {
                /* A skip does not return, and runs no cleanup. */
                rig_release(&rig);
                skip();
        }
        assert_int_equal(status, 0);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(pairs_last_in_a_private_file),
                cmocka_unit_test(a_scratch_store_leaves_no_file),
                cmocka_unit_test(a_snapshot_outlasts_growth_and_a_second_open),
                cmocka_unit_test(a_process_that_dies_leaves_its_commits_and_no_locks),
                cmocka_unit_test(a_fault_elsewhere_still_ends_the_process),
                cmocka_unit_test(a_file_cut_short_is_damage),
                cmocka_unit_test(a_file_cut_short_while_open_is_damage),
                cmocka_unit_test(any_page_of_zeros_or_noise_is_damage),
                cmocka_unit_test(a_flipped_bit_gives_no_wrong_value_and_hides_no_key),
                cmocka_unit_test(a_full_disk_says_so),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
