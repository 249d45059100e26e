/* A machine's past comes back. Own folders are then held only to what holds for the shared one. */
#include "tests/sim/storm.h"
#include "tests/sim/story.h"

#define TWIN PHONE
#define TWIN_CELLS 5

void backup_take(struct storm *storm) {
        if (storm->backup)
                return;

        storm->backed_up = chance_one_in(&storm->chance, 2) ? SERVER : chance_below(&storm->chance, USER_COUNT);
        storm->backup = sim_copy_disk(storm->sim, storm->backed_up);
        virtual_disk_set_capacity(storm->backup, CAPACITY_AMPLE);
        storm_say(storm, storm->backed_up, "is backed up");
}

/* Only what some client holds can be sent again, so one is given room for everything, and reads it. */
static void hold_everything(struct storm *storm, enum machine client) {
        SCOPED(picture_release) struct picture all = { 0 };

        sim_settings(storm->sim, client)->cache_size = WOLVERINE_SETTINGS_DEFAULT.cache_size;
        sim_settings(storm->sim, client)->queue_memory = WOLVERINE_SETTINGS_DEFAULT.queue_memory;
        sim_restart(storm->sim, client, END_CLEANLY);
        sim_sync(storm->sim, client);
        assert_ok(picture_take(storm->sim, client, storm->ledger, "", &all));
        sim_sync(storm->sim, client);
}

static void restore_server(struct storm *storm) {
        hold_everything(storm, chance_below(&storm->chance, USER_COUNT));
        storm_say(storm, SERVER, "is restored");
        sim_stop(storm->sim, SERVER, END_BY_CRASH);
        sim_restore(storm->sim, SERVER, storm->backup);
        sim_start(storm->sim, SERVER);
}

/* The twin sends whatever was unsent at the backup, and makes a file with ids that the original has used since. */
static void start_twin(struct storm *storm) {
        struct content *content = ledger_mint(storm->ledger, TWIN, storm->step, TWIN_CELLS);
        CLEANUP(payload_unref) struct payload *bytes = content_bytes(content);

        storm_say(storm, TWIN, "starts from the backup of %s", sim_name(storm->backed_up));
        sim_copy_home(storm->sim, storm->backed_up, TWIN);
        sim_restore(storm->sim, TWIN, storm->backup);
        sim_start(storm->sim, TWIN);
        kernel_be_patient(sim_kernel(storm->sim, TWIN));

        content->existed = true;
        sim_write_bytes(storm->sim, TWIN, "twin", payload_bytes(bytes));
        ledger_acknowledge(storm->ledger, content);
        sim_sync(storm->sim, TWIN);
        sim_stop(storm->sim, TWIN, END_CLEANLY);
}

void backup_revive(struct storm *storm) {
        if (storm->backed_up == SERVER)
                restore_server(storm);
        else
                start_twin(storm);
        virtual_disk_free(TAKE(storm->backup));

        storm_sync_all(storm);
        storm_sync_all(storm);
        storm_check_tree(storm);
}
