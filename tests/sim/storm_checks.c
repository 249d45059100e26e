/* What must hold once a storm is over. */
#include <inttypes.h>

#include "common/kv_buffer.h"
#include "server/chunk_index.h"
#include "server/records.h"
#include "server/volumes.h"
#include "tests/sim/storm.h"
#include "tests/sim/story.h"

#define FINAL_SYNC_TIMEOUT (10 * MINUTE)

void storm_sync_all(struct storm *storm) {
        for (unsigned round = 0; round < 2; round++)
                for (struct user *user = storm->users; user < storm->users + USER_COUNT; user++) {
                        int r = user_sync(user, FINAL_SYNC_TIMEOUT);
                        const char *trouble = sim_status(storm->sim, user->client).trouble;

                        if (r < 0)
                                FAIL("stuck: %s cannot sync: %s; %s", sim_name(user->client), strerror(-r),
                                     trouble ? trouble : "its status is silent");
                }
}

static struct picture final_picture(struct storm *storm, enum machine client) {
        struct picture picture;

        int r = picture_take(storm->sim, client, storm->ledger, "", &picture);
        if (r < 0)
                FAIL("wrong error: after all is healed, %s cannot read the tree: %s", sim_name(client), strerror(-r));
        return picture;
}

static void check_shows(struct storm *storm, enum machine client, const struct picture *fresh) {
        SCOPED(picture_release) struct picture seen = final_picture(storm, client);

        if (!pictures_are_alike(&seen, fresh, ALIKE_IN_ALL)) {
                picture_print_difference(fresh, &seen, ALIKE_IN_ALL, '-');
                picture_print_difference(&seen, fresh, ALIKE_IN_ALL, '+');
                FAIL("no convergence: %s (+) and a fresh client (-) differ", sim_name(client));
        }
}

static void check_nothing_is_lost(struct storm *storm, const struct picture *fresh) {
        if (storm->verbose)
                picture_print_difference(fresh, &(struct picture){ 0 }, ALIKE_IN_ALL, '=');
        ARRAY_FOREACH (entry, &fresh->entries)
                if (entry->content)
                        ledger_find(storm->ledger, entry->content);
        ledger_check_all_found(storm->ledger);
}

static int count_segment(void *context, const char *name) {
        *(unsigned *) context += strstr(name, ".pack") != NULL;
        return 0;
}

static void check_drained(struct storm *storm, enum machine client) {
        CLEANUP(disk_close) struct disk *home = virtual_disk_open(sim_disk(storm->sim, client));
        /* What a power cut has torn cannot be told from synced work that was damaged, so it is reported. */
        bool is_explained = storm->had_power_cut && !sim_reports_lost_data(storm->sim, client);
        struct wolverine_status status = sim_status(storm->sim, client);
        unsigned segments = 0;

        assert_ok(disk_list(home, "journal", count_segment, &segments));
        if (segments != 1 || status.pending_ops > 0 || status.pending_bytes > 0 || status.queue_memory > 0)
                FAIL("not drained: %s has %u segments, %" PRIu64 " changes to send, and %" PRIu64 " bytes in queues",
                     sim_name(client), segments, status.pending_ops, status.queue_memory);
        if (status.trouble || (status.damage && !is_explained))
                FAIL("not drained: %s still reports: %s", sim_name(client),
                     status.trouble ? status.trouble : status.damage);
}

static void join_fresh_client(struct storm *storm) {
        CLEANUP(virtual_disk_free) struct virtual_disk *blank = virtual_disk_new(0);

        sim_restore(storm->sim, FRESH_CLIENT, blank);
        sim_join(storm->sim, FRESH_CLIENT);
        sim_sync(storm->sim, FRESH_CLIENT);
}

static void drop_fresh_client(struct storm *storm) {
        sim_stop(storm->sim, FRESH_CLIENT, END_CLEANLY);
        sim_revoke(storm->sim, FRESH_CLIENT);
}

/* With an index made from nothing but what is on them; and at times with no server, once one has affinity for all. */
static void check_sticks_are_true(struct storm *storm, const struct picture *fresh) {
        enum machine hosts[STICK_COUNT];

        join_fresh_client(storm);
        for (enum stick stick = 0; stick < STICK_COUNT; stick++)
                hosts[stick] = sim_host(storm->sim, stick);
        if (!storm->has_flipped[STICK] && chance_one_in(&storm->chance, 2)) {
                sticks_stock(storm, STICK, chance_below(&storm->chance, USER_COUNT));
                /* Only the server can tell that a stick is ahead in a history that a restore has undone. */
                if (storm->backed_up == SERVER)
                        sticks_stock(storm, CARD, DESKTOP);
                sim_set_offline(storm->sim, FRESH_CLIENT, true);
        }
        for (enum stick stick = 0; stick < STICK_COUNT; stick++)
                sticks_carry(storm, stick, FRESH_CLIENT);
        check_shows(storm, FRESH_CLIENT, fresh);
        for (enum stick stick = 0; stick < STICK_COUNT; stick++)
                sticks_carry(storm, stick, hosts[stick]);
        drop_fresh_client(storm);
}

void storm_check_tree(struct storm *storm) {
        join_fresh_client(storm);

        SCOPED(picture_release) struct picture fresh = final_picture(storm, FRESH_CLIENT);

        for (enum machine client = 0; client < USER_COUNT; client++)
                check_shows(storm, client, &fresh);
        check_nothing_is_lost(storm, &fresh);
        drop_fresh_client(storm);
        if (storm->stick_odds > 0)
                check_sticks_are_true(storm, &fresh);
}

void storm_check_rest(struct storm *storm) {
        for (enum machine client = 0; client < USER_COUNT; client++)
                kernel_drop_caches(sim_kernel(storm->sim, client));
        sim_check_idle(storm->sim);
        for (enum machine client = 0; client < USER_COUNT; client++)
                check_drained(storm, client);
        sticks_check_rest(storm);
}

static void on_finding(__attribute__((unused)) void *context, enum file_finding kind,
                       __attribute__((unused)) const char *volume, struct bytes path) {
        FAIL("the server's check finds fault %d in %.*s", kind, (int) path.size, (const char *) path.data);
}

static void check_no_chunk_is_spare(struct rows *rows) {
        CLEANUP(kv_buffer_free) struct kv_buffer *buffer = kv_buffer_new(NULL);
        struct kv *named = kv_buffer_view(buffer);
        struct indexed_chunk chunk;
        struct chunk_id id;
        struct record record;
        struct bytes value;

        for (struct row_scan scan = records_of_volume(rows); records_next(rows, &scan, &record);) {
                if (record.key.kind == RECORD_INODE && record_inode(record.value).links == 0)
                        assert_true(S_ISDIR(record_inode(record.value).mode));
                if (record.key.kind != RECORD_EXTENT)
                        continue;
                id = record_extent(record.value).chunk;
                assert_ok(kv_put(named, bytes_of(&id, sizeof(id)), bytes_of("", 0)));
        }
        for (struct row_scan scan = chunk_index_all(rows); chunk_index_next(rows, &scan, &id, &chunk);)
                if (kv_get(named, bytes_of(&id, sizeof(id)), &value) == 0)
                        FAIL("leak: a purge has left a chunk that no file names");
}

void storm_check_purge(struct storm *storm) {
        CLEANUP(disk_close) struct disk *disk = virtual_disk_open(sim_disk(storm->sim, SERVER));
        CLEANUP(kv_store_close) struct kv_store *store = NULL;

        assert_ok(sim_purge(storm->sim, 0));
        assert_ok(admin_verify(sim_admin(storm->sim), on_finding, NULL));

        assert_ok(disk_open_store(disk, "metadata", KV_DURABLE, &store));
        SCOPED(rows_release) struct rows rows = rows_snapshot(store, VOLUME_NONE);
        assert_true(volume_select_next(&rows));
        check_no_chunk_is_spare(&rows);
        assert_ok(rows.error);
}
