/* The server's packs are damaged, or cannot be read. */
#include <errno.h>

#include "common/pack.h"
#include "tests/sim/story.h"

#define FILM_SIZE (300 * KIB)

static void fail_on_finding(__attribute__((unused)) void *context, __attribute__((unused)) enum file_finding kind,
                            __attribute__((unused)) const char *volume, struct bytes path) {
        FAIL("%.*s is damaged", (int) path.size, (const char *) path.data);
}

static struct payload *save_film(struct sim *sim, const char *path) {
        struct payload *film = sim_noise(sim, FILM_SIZE);

        sim_write_bytes(sim, DESKTOP, path, payload_bytes(film));
        sim_sync(sim, DESKTOP);
        return film;
}

static int note_pack(void *context, const char *name) {
        char **path = context;

        assert_null(*path);
        *path = string_format("packs/%s", name);
        return 0;
}

/* The caller frees it. */
static char *sole_pack(struct virtual_disk *medium) {
        CLEANUP(disk_close) struct disk *disk = virtual_disk_open(medium);
        char *path = NULL;

        assert_ok(disk_list(disk, "packs", note_pack, &path));
        assert_non_null(path);
        return path;
}

STORY(a_bad_byte_anywhere_in_a_header_costs_no_chunk) {
        CLEANUP(payload_unref) struct payload *film = save_film(sim, "film");
        CLEANUP(free) char *pack = sole_pack(sim_disk(sim, SERVER));

        for (uint64_t offset = 0; offset < PACK_HEADER_SIZE; offset++) {
                assert_ok(virtual_disk_flip(sim_disk(sim, SERVER), pack, offset));
                assert_ok(admin_verify(sim_admin(sim), fail_on_finding, NULL));
                assert_ok(virtual_disk_flip(sim_disk(sim, SERVER), pack, offset));
        }

        assert_ok(virtual_disk_flip(sim_disk(sim, SERVER), pack, 0));
        sim_restart(sim, SERVER, END_CLEANLY);
        sim_settle(sim);
        assert_reads_bytes(sim, LAPTOP, "film", payload_bytes(film));
}

/* Stands between a process and its disk, and watches one path. */
static struct {
        struct disk_operations operations;
        const struct disk_operations *real;
        struct file_operations file_operations;
        const char *path;
        enum { FAULT_NONE, FAULT_OPEN, FAULT_READ } fault;
} watch;

static int fail_read(__attribute__((unused)) struct file *file, __attribute__((unused)) uint64_t offset,
                     __attribute__((unused)) void *ret, __attribute__((unused)) size_t size) {
        return -EIO;
}

static int open_watched(struct disk *disk, const char *path, enum file_mode mode, struct file **ret) {
        bool watched = strcmp(path, watch.path) == 0;

        int r = watched && watch.fault == FAULT_OPEN ? -EIO : watch.real->open(disk, path, mode, ret);
        if (r >= 0 && watched && watch.fault == FAULT_READ) {
                watch.file_operations = *(*ret)->operations;
                watch.file_operations.read = fail_read;
                (*ret)->operations = &watch.file_operations;
        }
        return r;
}

static struct disk *watch_disk(struct virtual_disk *medium, const char *path) {
        struct disk *disk = virtual_disk_open(medium);

        watch = (__typeof__(watch)){ *disk->operations, disk->operations, .path = path };
        watch.operations.open = open_watched;
        disk->operations = &watch.operations;
        return disk;
}

static void purge_beside_a_bad_pack(struct sim *sim, int fault) {
        payload_unref(save_film(sim, "kept"));
        payload_unref(save_film(sim, "doomed"));
        CLEANUP(free) char *bad = sole_pack(sim_disk(sim, SERVER));

        /* More is live in the second pack, so it has its turn after the first. */
        sim_restart(sim, SERVER, END_CLEANLY);
        sim_settle(sim);
        payload_unref(save_film(sim, "second"));
        payload_unref(save_film(sim, "third"));
        payload_unref(save_film(sim, "doomed"));
        sim_unlink(sim, DESKTOP, "doomed");
        sim_settle(sim);
        sim_stop(sim, SERVER, END_CLEANLY);

        CLEANUP(disk_close) struct disk *disk = watch_disk(sim_disk(sim, SERVER), bad);
        CLEANUP(admin_close) struct admin *admin = NULL;
        struct purge_result result;
        assert_ok(admin_open(disk, virtual_loop_interface(sim_loop(sim, DESKTOP)), &admin));
        sim_expect_errors(sim);

        watch.fault = fault;
        assert_ok(admin_purge(admin, 0, 0, &result));
        assert_int_equal(result.unreadable_packs, 1);
        assert_in_range(result.freed, FILM_SIZE, FILM_SIZE + 4 * KIB);

        watch.fault = FAULT_NONE;
        assert_ok(admin_purge(admin, 0, 0, &result));
        assert_int_equal(result.unreadable_packs, 0);
        assert_in_range(result.freed, FILM_SIZE, FILM_SIZE + 4 * KIB);
        assert_ok(admin_verify(admin, fail_on_finding, NULL));
}

STORY(compaction_passes_over_a_pack_that_cannot_be_opened) {
        purge_beside_a_bad_pack(sim, FAULT_OPEN);
}

STORY(compaction_passes_over_a_pack_that_cannot_be_read) {
        purge_beside_a_bad_pack(sim, FAULT_READ);
}

STORY(a_backup_mends_what_is_damaged_in_the_earlier_one) {
        CLEANUP(virtual_disk_free) struct virtual_disk *medium = virtual_disk_new(1);
        CLEANUP(disk_close) struct disk *disk = virtual_disk_open(medium);
        CLEANUP(admin_close) struct admin *backup = NULL;
        struct backup_result result;

        payload_unref(save_film(sim, "film"));
        assert_ok(admin_backup(sim_admin(sim), disk, &result));
        assert_int_equal(result.mended_chunks, 0);
        CLEANUP(free) char *pack = sole_pack(medium);
        assert_ok(virtual_disk_flip(medium, pack, 1000));

        assert_ok(admin_backup(sim_admin(sim), disk, &result));
        assert_int_equal(result.mended_chunks, 1);
        assert_int_equal(result.copied, 0);
        assert_ok(admin_open(disk, virtual_loop_interface(sim_loop(sim, SERVER)), &backup));
        assert_ok(admin_verify(backup, fail_on_finding, NULL));
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_bad_byte_anywhere_in_a_header_costs_no_chunk),
                cmocka_unit_test(compaction_passes_over_a_pack_that_cannot_be_opened),
                cmocka_unit_test(compaction_passes_over_a_pack_that_cannot_be_read),
                cmocka_unit_test(a_backup_mends_what_is_damaged_in_the_earlier_one),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
