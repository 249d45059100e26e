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

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_bad_byte_anywhere_in_a_header_costs_no_chunk),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
