/* What a thousand connected clients cost the server. */
#include "tests/sim/story.h"
#include "tests/support/crowd.h"

#define CLIENTS ((uint64_t) 1000)
#define PINGS_PER_HOUR (2 * 12)
/* The volume's state and a commit's header, a few times over. */
#define LOOK_SIZE 512

/* All of them share the guest's link. */
struct rig {
        struct sim *sim;
        struct virtual_loop *loop;
        struct crowd *crowd;
};

struct cost {
        uint64_t messages, found_bytes, disk_calls, dials, batches;
};

static struct cost cost_since(const struct rig *rig, struct cost before) {
        struct link_counters link = virtual_link_counters(sim_link(rig->sim, GUEST));
        struct virtual_disk_counters disk = virtual_disk_counters(sim_disk(rig->sim, SERVER));

        return (struct cost){ link.messages_down - before.messages, disk.found_bytes - before.found_bytes,
                              disk.steps + disk.reads - before.disk_calls, link.dials - before.dials,
                              crowd_count(rig->crowd).batches - before.batches };
}

static struct cost cost_so_far(const struct rig *rig) {
        return cost_since(rig, (struct cost){ 0 });
}

static struct rig gather(struct sim *sim) {
        struct rig rig = { sim, virtual_loop_new(sim_scheduler(sim)) };

        rig.crowd = crowd_new(virtual_loop_interface(rig.loop));
        for (unsigned i = 0; i < CLIENTS; i++) {
                CLEANUP(free) char *name = string_format("client-%u", i);
                struct enrolment enrolment;
                struct dialer *dialer = sim_enrol(sim, sim_link(sim, GUEST), name, &enrolment);

                crowd_add(rig.crowd, dialer, &enrolment);
        }
        sim_wait(sim, MINUTE);
        assert_int_equal(crowd_count(rig.crowd).connected, CLIENTS);
        return rig;
}

static void disperse(struct rig *rig) {
        crowd_free(rig->crowd);
        virtual_loop_free(rig->loop);
}

static void assert_all_are_current(const struct rig *rig) {
        SCOPED(client_list_release) struct client_list list = { 0 };

        assert_ok(admin_list_clients(sim_admin(rig->sim), &list));
        assert_int_equal(crowd_count(rig->crowd).oldest_commit, list.clients.items[0].newest_commit);
}

/* In one commit. */
static struct cost cost_of_files(const struct rig *rig, const char *folder, unsigned count) {
        struct cost before = cost_so_far(rig);

        sim_write_files(rig->sim, DESKTOP, folder, count, 0);
        sim_sync(rig->sim, DESKTOP);
        sim_wait(rig->sim, 10 * SECOND);
        return cost_since(rig, before);
}

STORY_ON(1, an_idle_client_costs_only_its_pings) {
        SCOPED(disperse) struct rig rig = gather(sim);

        /* Until the first collection has passed. */
        sim_wait(sim, 20 * MINUTE);
        struct cost before = cost_so_far(&rig);
        sim_wait(sim, 60 * MINUTE);
        struct cost hour = cost_since(&rig, before);

        assert_in_range(hour.messages, 1, CLIENTS * PINGS_PER_HOUR);
        assert_int_equal(hour.disk_calls + hour.dials, 0);
}

STORY_ON(1, a_commit_is_read_for_many_at_once_and_not_for_each) {
        SCOPED(disperse) struct rig rig = gather(sim);

        crowd_mute(rig.crowd, UINT64_MAX, UINT64_MAX);
        sim_wait(sim, SECOND);
        struct cost heard = cost_of_files(&rig, "heard", 200);
        assert_int_equal(heard.batches, CLIENTS);
        assert_all_are_current(&rig);
        assert_in_range(heard.found_bytes, 1, MIB + CLIENTS * LOOK_SIZE);

        crowd_mute(rig.crowd, 1, UINT64_MAX);
        sim_wait(sim, SECOND);
        struct cost muted = cost_of_files(&rig, "muted", 200);
        assert_int_equal(muted.messages, 0);
        assert_in_range(muted.found_bytes, 1, MIB + CLIENTS * LOOK_SIZE);
}

/* The server sifts it for each of them, and takes many rounds to do so. */
STORY_ON(1, all_hear_their_part_of_a_commit) {
        sim_write(sim, DESKTOP, "log", "");
        sim_settle(sim);
        SCOPED(disperse) struct rig rig = gather(sim);

        crowd_mute(rig.crowd, OBJECT_ROOT.value, OBJECT_ROOT.value);
        sim_wait(sim, SECOND);
        sim_append(sim, DESKTOP, "log", "a line");
        assert_int_equal(cost_of_files(&rig, "muted", 100).batches, CLIENTS);
        assert_all_are_current(&rig);
}

STORY_ON(1, all_find_their_way_back_to_a_server_that_has_crashed) {
        SCOPED(disperse) struct rig rig = gather(sim);

        sim_restart(sim, SERVER, END_BY_CRASH);
        sim_wait(sim, MINUTE);
        assert_int_equal(crowd_count(rig.crowd).connected, CLIENTS);
        assert_int_equal(cost_of_files(&rig, "after", 1).batches, CLIENTS);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(an_idle_client_costs_only_its_pings),
                cmocka_unit_test(a_commit_is_read_for_many_at_once_and_not_for_each),
                cmocka_unit_test(all_hear_their_part_of_a_commit),
                cmocka_unit_test(all_find_their_way_back_to_a_server_that_has_crashed),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
