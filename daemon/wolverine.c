/* Wires the parts together, and carries events between them. */
#include "daemon/wolverine.h"

#include <errno.h>

#include "common/log.h"
#include "daemon/callbacks.h"
#include "daemon/damage_report.h"
#include "daemon/device_gauges.h"
#include "daemon/device_listing.h"
#include "daemon/dispatcher.h"
#include "daemon/errands.h"
#include "daemon/file_scout.h"
#include "daemon/journal_audit.h"
#include "daemon/journal_upkeep.h"
#include "daemon/reinstatement.h"
#include "daemon/retirement.h"
#include "daemon/root_records.h"
#include "daemon/settler.h"
#include "daemon/syncs.h"
#include "devices/cache.h"
#include "devices/remote.h"

/* After an edit, so that the metadata that it rests on reaches the disk about when the edit does. */
#define METADATA_DELAY_AFTER_EDIT SECOND
#define STATFS_BLOCK_SIZE 4096
/* There is no limit on files; statfs counts one for each of this many bytes, as ext4 would. */
#define STATFS_BYTES_PER_FILE 16384

struct wolverine {
        struct disk *disk;
        bool read_only;
        void (*cursor_moved)(void *context);
        void *follower;
        uint64_t conflicts; /* as last known */

        struct view view;
        struct nodes *nodes;
        struct orphans *orphans;
        struct enode_cache *enodes;
        struct fragments *fragments;
        struct fetcher *fetcher;
        struct folder_scout *folder_scout;
        struct file_scout *file_scout;
        struct announcer *announcer;
        struct editor *editor;
        struct uploader *uploader;
        struct settler *settler;
        struct journal_upkeep *upkeep;
        struct journal_audit *audit;
        struct disk_room *room;
        struct damage_report *damage;
        struct reinstatement *reinstatement;
        struct dispatcher *dispatcher;
        struct syncs *syncs;
        struct roster *roster;
        struct device_gauges *gauges;
        struct keeper *keeper;
        struct errands *errands;
        struct interest interest;
        struct callbacks callbacks;
        struct retirement retirement;
};

static struct device *server_of(const struct wolverine *wolverine) {
        return device_set_server(wolverine->view.devices);
}

static int on_journal_changed(void *context, uint64_t sequence, struct bytes changes) {
        return overlay_apply(((struct view *) context)->overlay, sequence, changes);
}

static int on_journal_sealed(void *context, uint64_t sequence, struct version id) {
        return overlay_seal(((struct view *) context)->overlay, sequence, id);
}

static int on_journal_forwarded(void *context, const struct forward *forward, uint64_t oldest) {
        return overlay_forward(((struct view *) context)->overlay, forward, oldest);
}

static const struct journal_sink journal_sink = { on_journal_changed, on_journal_sealed, on_journal_forwarded };

static void on_edited(void *context) {
        struct wolverine *wolverine = context;

        write_queue_hurry_metadata(device_set_local_queue(wolverine->view.devices), METADATA_DELAY_AFTER_EDIT);
        uploader_note_change(wolverine->uploader);
        settler_pass_segments(wolverine->settler);
        journal_upkeep_note_change(wolverine->upkeep);
}

/* A transaction's outcome and its changes come on different connections, in either order. */
static void retire_committed(void *context) {
        struct wolverine *wolverine = context;

        /* An overlay that has failed cannot tell what the kernel must forget. */
        bool must_wait = wolverine->upkeep && journal_upkeep_owes_rebuild(wolverine->upkeep);

        /* The server may have sent the work to an object that is muted, or have put it behind commits that are. */
        const struct journal_transaction *oldest = journal_oldest(wolverine->view.journal);
        must_wait |= oldest && oldest->commit != 0 && !interest_hear_all(&wolverine->interest);

        /* A cache that is behind, and still answers for an object, would show the work undone. */
        uint64_t commit = sources_oldest_commit(&wolverine->view.devices->sources);

        if (!must_wait && retirement_run(&wolverine->retirement, commit)) {
                settler_note_retired(wolverine->settler);
                if (wolverine->upkeep)
                        journal_upkeep_note_change(wolverine->upkeep);
                dispatcher_reconsider(wolverine->dispatcher);
        }
        disk_room_reconsider(wolverine->room);
        syncs_reconsider(wolverine->syncs);
}

static void on_cursor_moved(struct wolverine *wolverine) {
        root_records_keep(&wolverine->view, wolverine->fetcher);
        root_records_count_conflicts(&wolverine->view, &wolverine->conflicts);
        retire_committed(wolverine);
        if (wolverine->cursor_moved)
                wolverine->cursor_moved(wolverine->follower);
}

static void on_sources_shifted(void *context) {
        struct wolverine *wolverine = context;

        uploader_note_sources(wolverine->uploader);
        retire_committed(wolverine);
        dispatcher_reconsider(wolverine->dispatcher);
}

static void on_devices_progressed(void *context) {
        struct wolverine *wolverine = context;

        syncs_reconsider(wolverine->syncs);
        if (wolverine->errands)
                errands_reconsider(wolverine->errands);
}

static void start_over(struct wolverine *wolverine, struct cursor cursor) {
        callbacks_start_over(&wolverine->callbacks, cursor);
        keeper_note_batch(wolverine->keeper, NULL);
}

static void on_settled(void *context) {
        disk_room_reconsider(((struct wolverine *) context)->room);
}

static void on_sent(void *context, int result, const struct outcome *outcome, struct cursor cursor) {
        (void) cursor;
        uploader_sent(((struct wolverine *) context)->uploader, result, outcome);
}

static void on_fetched(void *context, const struct batch *batch) {
        callbacks_fill(&((struct wolverine *) context)->callbacks, batch);
}

static void on_announced(void *context) {
        syncs_reconsider(((struct wolverine *) context)->syncs);
}

static struct cursor on_cursor_asked(void *context) {
        return ((struct wolverine *) context)->callbacks.cursor;
}

static void follow_server(struct wolverine *wolverine) {
        root_records_keep(&wolverine->view, wolverine->fetcher);

        device_set_report_cursors(wolverine->view.devices);
        announcer_resume(wolverine->announcer);
        uploader_resume(wolverine->uploader);
        keeper_note_connection(wolverine->keeper);
        on_cursor_moved(wolverine);
}

static void on_reinstated(void *context, struct cursor cursor) {
        struct wolverine *wolverine = context;

        start_over(wolverine, cursor);
        follow_server(wolverine);
}

static void on_connected(void *context, enum resumption resumption, struct cursor cursor) {
        struct wolverine *wolverine = context;

        uploader_note_connected(wolverine->uploader, resumption != RESUMPTION_UNKNOWN);
        if (resumption == RESUMPTION_UNKNOWN)
                journal_distrust_commits(wolverine->view.journal);
        if (resumption == RESUMPTION_UNKNOWN && !wolverine->read_only) {
                reinstatement_begin(wolverine->reinstatement, wolverine->callbacks.cursor, cursor);
                keeper_note_connection(wolverine->keeper);
                dispatcher_reconsider(wolverine->dispatcher);
                return;
        }

        if (resumption == RESUMPTION_UNKNOWN)
                log_warning("the server was restored to an earlier state; a read-only client cannot send back what it "
                            "lost, and shows what it has now");
        if (resumption != RESUMPTION_CONTINUED)
                start_over(wolverine, cursor);
        follow_server(wolverine);
}

static void on_disconnected(void *context) {
        struct wolverine *wolverine = context;

        reinstatement_abandon(wolverine->reinstatement);
        uploader_note_disconnected(wolverine->uploader);
        keeper_note_connection(wolverine->keeper);
        dispatcher_reconsider(wolverine->dispatcher);
        disk_room_reconsider(wolverine->room);
        syncs_note_disconnected(wolverine->syncs);
}

static void on_changed(void *context, const struct batch *batch) {
        struct wolverine *wolverine = context;

        gauge_note_read(wolverine->view.devices->slots[SLOT_SERVER].gauge, batch->items.size);
        if (reinstatement_intercept(wolverine->reinstatement, batch))
                return;
        callbacks_apply(&wolverine->callbacks, batch);
        keeper_note_batch(wolverine->keeper, batch);
        on_cursor_moved(wolverine);
        if (!wolverine->cursor_moved)
                interest_mute_rest(&wolverine->interest, batch);
}

static const struct remote_handler remote_handler = { on_cursor_asked, on_connected, on_disconnected, on_changed };

static int open_storage(struct wolverine *wolverine, const struct wolverine_options *options,
                        struct device **ret_local) {
        const struct wolverine_settings *settings = &options->settings;
        struct view *view = &wolverine->view;
        struct device *local = NULL;
        struct journal_options journal = {
                options->loop,
                options->disk,
                options->enrolment.volume,
                .transaction_data_size = MIN(PACK_SIZE_TARGET, settings->queue_memory / 4),
                .sink = &journal_sink,
                .context = view,
                .boot = options->boot,
        };

        view->keys = options->enrolment.keys;
        view->overlay = overlay_new(options->loop, options->disk, &view->keys, settings->queue_memory / 8);

        int r = roster_open(options->loop, options->disk, settings, &wolverine->roster);
        if (r < 0)
                return r;

        const struct charter *charter = &roster_at(wolverine->roster, SLOT_LOCAL)->charter;
        r = cache_open(&(struct cache_options){ options->loop, options->disk, "cache", charter->name,
                                                options->enrolment.volume, charter->size,
                                                disk_room_wanted(options->disk), charter },
                       &local);
        if (r < 0)
                return r;

        journal.cache_commit = local->operations->cursor(local).commit;
        r = journal_upkeep_open(view, journal);
        if (r < 0) {
                local->operations->close(local);
                return r;
        }
        *ret_local = local;
        return 0;
}

static void free_storage(struct wolverine *wolverine) {
        journal_close(wolverine->view.journal);
        overlay_free(wolverine->view.overlay);
        roster_free(wolverine->roster);
        free(wolverine);
}

static void assemble(struct wolverine *wolverine, const struct wolverine_options *options, struct device *local) {
        const struct wolverine_settings *settings = &options->settings;
        struct loop *loop = options->loop;
        struct view *view = &wolverine->view;
        struct segments *segments = journal_segments(view->journal);
        struct device *server = remote_new(&(struct remote_options){ loop, options->dialer, options->enrolment.volume,
                                                                     view->keys, &remote_handler, wolverine });

        view->devices = device_set_new(loop, settings, server, local, on_sent, wolverine);
        roster_at(wolverine->roster, SLOT_SERVER)->usual_profile = options->network_profile;
        roster_at(wolverine->roster, SLOT_LOCAL)->usual_profile = options->home_profile;
        wolverine->gauges = device_gauges_new(view->devices, wolverine->roster, options->probes);
        wolverine->nodes = nodes_new(loop);
        wolverine->orphans = orphans_new(loop, view->overlay, segments, wolverine->nodes);
        wolverine->enodes = enode_cache_new(settings->enode_cache_size);
        wolverine->damage = damage_report_new(loop, options->disk, view);
        wolverine->fragments = fragments_new(loop, view->devices, segments, wolverine->damage);
        wolverine->fetcher = fetcher_new(view->devices, on_fetched, wolverine);
        wolverine->folder_scout = folder_scout_new(loop, view, wolverine->fetcher, wolverine->enodes);
        wolverine->file_scout = file_scout_new(&(struct file_scout_options){
                loop, view, wolverine->fetcher, wolverine->fragments, wolverine->enodes, wolverine->folder_scout });
        wolverine->announcer = announcer_new(view, wolverine->fetcher, wolverine->nodes, on_announced, wolverine);
        wolverine->editor = editor_new(loop, view, wolverine->nodes, wolverine->orphans, on_edited, wolverine);
        wolverine->reinstatement = reinstatement_new(&(struct reinstatement_options){
                loop, view, wolverine->fragments, wolverine->damage, on_reinstated, wolverine });
        wolverine->uploader = uploader_new(
                &(struct uploader_options){ loop, view->journal, view->devices, view->keys,
                                            roster_at(wolverine->roster, SLOT_SERVER)->charter.delay, retire_committed,
                                            wolverine, view, wolverine->fragments, wolverine->damage });
        wolverine->settler = settler_new(view->journal, view->devices, on_settled, wolverine);
        wolverine->room = disk_room_new(&(struct disk_room_options){ loop, options->disk, view->journal, view->devices,
                                                                     wolverine->uploader, wolverine->settler });
        wolverine->interest =
                (struct interest){ view, wolverine->nodes, wolverine->orphans, retire_committed, wolverine };
        wolverine->callbacks = (struct callbacks){ view,
                                                   wolverine->nodes,
                                                   wolverine->orphans,
                                                   wolverine->announcer,
                                                   local->operations->cursor(local),
                                                   &wolverine->interest };
        wolverine->retirement = (struct retirement){ view, wolverine->nodes, wolverine->orphans, wolverine->announcer };

        wolverine->keeper = keeper_new(&(struct keeper_options){
                { loop, options->disk, options->media, options->enrolment.volume, &view->keys },
                wolverine->roster,
                wolverine->gauges,
                &wolverine->callbacks,
                wolverine->fetcher,
                wolverine->fragments,
                settings->cache_delay,
                on_sources_shifted,
                on_devices_progressed,
                wolverine });
        wolverine->syncs = syncs_new(loop, view->journal, view->devices, wolverine->uploader, wolverine->announcer,
                                     wolverine->keeper);
        wolverine->errands = errands_new(wolverine->keeper, wolverine->syncs, wolverine->uploader);

        struct call_services services = { view,
                                          wolverine->nodes,
                                          wolverine->editor,
                                          wolverine->fetcher,
                                          wolverine->fragments,
                                          wolverine->enodes,
                                          options->uid,
                                          options->gid,
                                          wolverine->keeper,
                                          wolverine->folder_scout,
                                          wolverine->file_scout };
        wolverine->dispatcher =
                dispatcher_new(loop, &services, wolverine->uploader, wolverine->room, wolverine->read_only);
}

/* A cache that has lost the end of its log would deny work of this machine's that the journal has let go of. */
static void drop_outdated_records(struct wolverine *wolverine) {
        struct cursor cursor = wolverine->callbacks.cursor;

        if (cursor.commit == 0 || cursor.commit >= journal_settled_commit(wolverine->view.journal))
                return;

        log_warning("the cache has lost its newest metadata; names are fetched from the server again");
        start_over(wolverine, cursor);
}

int wolverine_open(const struct wolverine_options *options, struct wolverine **ret) {
        struct wolverine *wolverine = NEW(struct wolverine);
        struct device *local = NULL;

        wolverine->disk = options->disk;
        wolverine->read_only = options->enrolment.read_only;
        int r = open_storage(wolverine, options, &local);
        if (r < 0) {
                free_storage(wolverine);
                return r;
        }

        assemble(wolverine, options, local);
        /* Only those that are settled, and that a checkpoint has brought back, have a commit. */
        (void) retirement_run(&wolverine->retirement, UINT64_MAX);
        drop_outdated_records(wolverine);
        wolverine->upkeep = journal_upkeep_new(options->loop, &wolverine->view, retire_committed, wolverine);
        wolverine->audit = journal_audit_new(options->loop, &wolverine->view, wolverine->damage);
        remote_set_offline(server_of(wolverine), options->offline);
        settler_pass_segments(wolverine->settler);
        keeper_start(wolverine->keeper);
        *ret = wolverine;
        return 0;
}

void wolverine_close(struct wolverine *wolverine) {
        if (!wolverine)
                return;

        /* First all that starts work, then the devices, which finish it, then all that hears from them. */
        nodes_observe(wolverine->nodes, NULL, NULL);
        dispatcher_free(wolverine->dispatcher);
        file_scout_free(wolverine->file_scout);
        folder_scout_free(wolverine->folder_scout);
        errands_free(TAKE(wolverine->errands));
        syncs_stop(wolverine->syncs);
        keeper_stop(wolverine->keeper);
        device_gauges_free(wolverine->gauges);
        announcer_free(wolverine->announcer);
        reinstatement_abandon(wolverine->reinstatement);
        uploader_stop(wolverine->uploader);
        fragments_stop(wolverine->fragments);
        settler_stop(wolverine->settler);
        disk_room_free(wolverine->room);
        journal_upkeep_free(TAKE(wolverine->upkeep));
        journal_audit_free(wolverine->audit);
        damage_report_free(wolverine->damage);

        device_set_close(wolverine->view.devices);

        syncs_free(wolverine->syncs);
        keeper_free(wolverine->keeper);
        settler_free(wolverine->settler);
        reinstatement_free(wolverine->reinstatement);
        uploader_free(wolverine->uploader);
        editor_free(wolverine->editor);
        fetcher_free(wolverine->fetcher);
        fragments_free(wolverine->fragments);
        enode_cache_free(wolverine->enodes);
        orphans_free(wolverine->orphans);
        nodes_free(wolverine->nodes);
        device_set_free(wolverine->view.devices);
        free_storage(wolverine);
}

void wolverine_submit(struct wolverine *wolverine, struct request *request) {
        journal_upkeep_hurry_rebuild(wolverine->upkeep);
        dispatcher_submit(wolverine->dispatcher, request);
}

void wolverine_interrupt(struct wolverine *wolverine, struct request *request) {
        (void) wolverine;
        dispatcher_interrupt(request);
}

void wolverine_forget(struct wolverine *wolverine, struct node_id node, uint64_t count) {
        orphans_drop(wolverine->orphans, nodes_forget(wolverine->nodes, node, count));
}

bool wolverine_node_is_referenced(const struct wolverine *wolverine, struct node_id node) {
        return !object_is_none(nodes_object(wolverine->nodes, node));
}

void wolverine_observe(struct wolverine *wolverine, const struct wolverine_observer *observer, void *context) {
        nodes_observe(wolverine->nodes, observer, context);
}

void wolverine_sync(struct wolverine *wolverine, enum sync_goal goal, usec_t timeout,
                    void (*done)(void *context, int result), void *context) {
        journal_upkeep_hurry_rebuild(wolverine->upkeep);
        settler_pass_segments(wolverine->settler);
        syncs_start(wolverine->syncs, goal, timeout, done, context);
}

void wolverine_cancel_sync(struct wolverine *wolverine, const void *context) {
        syncs_cancel(wolverine->syncs, context);
}

void wolverine_order(struct wolverine *wolverine, struct device_order *order) {
        if (order->path)
                keeper_follow_renames(wolverine->keeper);
        errands_start(wolverine->errands, order);
}

void wolverine_follow_renames(struct wolverine *wolverine) {
        keeper_follow_renames(wolverine->keeper);
}

void wolverine_cancel_order(struct device_order *order) {
        errands_cancel(order);
}

struct known_device *wolverine_list_devices(struct wolverine *wolverine, size_t *ret_count) {
        return device_listing_all(wolverine->keeper, ret_count);
}

void wolverine_set_power(struct wolverine *wolverine, const struct power_setting *setting) {
        device_set_apply_power(wolverine->view.devices, setting);
        uploader_set_delay(wolverine->uploader, roster_at(wolverine->roster, SLOT_SERVER)->charter.delay);
}

void wolverine_set_network_profile(struct wolverine *wolverine, const char *name) {
        roster_at(wolverine->roster, SLOT_SERVER)->usual_profile = name;
        device_gauges_apply(wolverine->gauges, SLOT_SERVER);
}

struct device *wolverine_server(struct wolverine *wolverine) {
        return server_of(wolverine);
}

void wolverine_follow(struct wolverine *wolverine, void (*moved)(void *context), void *context) {
        wolverine->cursor_moved = moved;
        wolverine->follower = context;
        if (moved)
                (void) interest_hear_all(&wolverine->interest);
}

struct cursor wolverine_cursor(const struct wolverine *wolverine) {
        return wolverine->callbacks.cursor;
}

static const char *trouble_of(const struct wolverine *wolverine) {
        const char *trouble = remote_trouble(server_of(wolverine)) ?: reinstatement_status(wolverine->reinstatement) ?: uploader_trouble(wolverine->uploader);

        if (!trouble && overlay_failure(wolverine->view.overlay) < 0)
                return "the index of unsent work has failed; the work is safe, check this machine's disk and mount "
                       "again";
        if (!trouble && disk_room_is_exhausted(wolverine->room))
                return "this machine's disk is full, so changes are refused; free some space on it";
        return trouble;
}

void wolverine_status(struct wolverine *wolverine, struct wolverine_status *ret) {
        const struct device_set *devices = wolverine->view.devices;

        root_records_count_conflicts(&wolverine->view, &wolverine->conflicts);
        *ret = (struct wolverine_status){
                .conflicts = wolverine->conflicts,
                .connected = remote_is_connected(server_of(wolverine)),
                .offline = remote_is_offline(server_of(wolverine)),
                .trouble = trouble_of(wolverine),
                .damage = damage_report_summary(wolverine->damage),
                .queue_memory = devices->budget.used,
                .server_delay = uploader_delay(wolverine->uploader),
                .power = devices->power,
        };
        journal_pending(wolverine->view.journal, &ret->pending_ops, &ret->pending_bytes);
        for (size_t i = 0; i < devices->count; i++)
                if (devices->slots[i].queue)
                        ret->devices[ret->device_count++] = device_listing_status(&wolverine->view, i);
}

void wolverine_statfs(struct wolverine *wolverine, struct statvfs *ret) {
        struct volume_space space = remote_space(server_of(wolverine));
        struct disk_space home;

        /* Until the server has been heard, what can be written is what the journal's disk holds. */
        if (space.used == 0 && space.available == 0 && disk_space(wolverine->disk, &home) >= 0)
                space = (struct volume_space){ home.total - home.available, home.available };

        uint64_t total = space.used + space.available;
        *ret = (struct statvfs){
                .f_bsize = STATFS_BLOCK_SIZE,
                .f_frsize = STATFS_BLOCK_SIZE,
                .f_blocks = total / STATFS_BLOCK_SIZE,
                .f_bfree = space.available / STATFS_BLOCK_SIZE,
                .f_bavail = space.available / STATFS_BLOCK_SIZE,
                .f_files = total / STATFS_BYTES_PER_FILE,
                .f_ffree = space.available / STATFS_BYTES_PER_FILE,
                .f_favail = space.available / STATFS_BYTES_PER_FILE,
                .f_flag = wolverine->read_only ? ST_RDONLY : 0,
                .f_namemax = NAME_SIZE_MAX,
        };
}
