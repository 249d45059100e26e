#include "cli/service.h"

#include <errno.h>
#include <unistd.h>

#include "cli/boot_id.h"
#include "cli/command.h"
#include "cli/folder.h"
#include "cli/service_manager.h"
#include "common/posix_media.h"
#include "common/units.h"
#include "devices/zmq_dialer.h"

#define LOG_FILE "log"
#define WRITE_BACK_PATIENCE (10 * SECOND)

const struct control_request service_requests[] = {
        { "affinity", request_affinity }, { "device", request_device },   { "follow", request_follow },
        { "inquire", request_inquire },   { "reload", request_reload },   { "status", request_status },
        { "sync", request_sync },         { "unmount", request_unmount }, {},
};

static void on_sent(void *context, int result) {
        struct service *service = context;

        (void) result;
        event_loop_quit(service->events);
}

static void unmount_and_send(void *context) {
        struct service *service = context;
        struct wolverine_status status;

        timer_stop(&service->write_back_deadline);
        kmod_close(TAKE(service->kmod));

        wolverine_status(service->wolverine, &status);
        if (status.pending_ops == 0 && status.pending_bytes == 0)
                event_loop_quit(service->events);
        else
                wolverine_sync(service->wolverine, SYNC_SEND_IF_POSSIBLE, USEC_NEVER, on_sent, service);
}

void service_stop(struct service *service) {
        if (!service->kmod || service->is_stopping)
                return;

        service->is_stopping = true;
        service_manager_report_stopping();
        timer_init(&service->write_back_deadline, event_loop_interface(service->events), unmount_and_send, service);
        timer_start(&service->write_back_deadline, WRITE_BACK_PATIENCE);
        kmod_write_back(service->kmod, unmount_and_send, service);
}

void service_stop_sending(struct service *service) {
        event_loop_quit(service->events);
}

static void on_signal(void *context) {
        struct service *service = context;

        if (!service->is_stopping)
                service_stop(service);
        else
                service_stop_sending(service);
}

/* The caller waits for this, so that a machine that is offline can read from its stick at once. */
static void on_devices_settled(void *context) {
        struct service *service = context;

        if (service->ready_fd >= 0)
                process_report_ready(&service->ready_fd);
        else
                service_manager_report_ready();
}

static void on_mount_ready(void *context) {
        struct service *service = context;

        if (service->ready_fd >= 0) {
                CLEANUP(free) char *path = string_format("%s/" LOG_FILE, service->home->path);
                service->result = log_file_open(service->events, path, &service->log);
                if (service->result < 0) {
                        service_stop(service);
                        return;
                }
                log_set_level(LOG_LEVEL_INFO);
                log_set_style(LOG_STYLE_PLAIN);
        }
        if (service->server)
                embedded_server_follow_log(service->server);
        log_show_time();
        log_info("version " BLUEFS_VERSION " has mounted volume %s on %s", service->membership.enrolment.volume_name,
                 service->mountpoint);
        service->hotplug = hotplug_new(&(struct hotplug_options){ service->events, service->wolverine,
                                                                  service->no_hotplug, on_devices_settled, service });
}

static void on_mount_ended(void *context) {
        service_stop(context);
}

static struct mount_options mount_options_of(const struct service *service, const struct service_options *options) {
        return (struct mount_options){
                .path = service->mountpoint,
                .source = service->home->mount_source,
                .allow_other = options->allow_other,
                .read_only = service->membership.enrolment.read_only,
        };
}

static int complain_of_daemon(const struct home *home) {
        return log_failure(-EBUSY,
                           "a daemon already runs for the home %s; 'bluefs status' shows its mount, 'bluefs unmount' "
                           "stops it, and another BLUEFS_HOME gives a second one",
                           home->path);
}

static int claim_home(struct service *service, const struct service_options *options) {
        struct home *home = service->home;

        int r = options->embeds_server || home->exists ? home_make(home) : 0;
        if (r >= 0 && home->exists && (r = home_lock(home)) == -EBUSY)
                return complain_of_daemon(home);
        if (r >= 0)
                r = membership_load(home->path, &service->membership);
        if (r >= 0)
                r = choices_load(home->path, &service->choices);
        if (r < 0)
                return r;

        if (!service->membership.joined && !options->embeds_server)
                return log_failure(-ENOENT,
                                   "the home %s has not joined a volume; run 'bluefs join INVITATION' first, or "
                                   "'bluefs up MOUNTPOINT' to start one on this machine",
                                   home->path);

        service->settings = SETTINGS_DEFAULT;
        return config_load(&settings_schema, home->config_path, &service->settings);
}

static int claim_mountpoint(struct service *service, const struct service_options *options) {
        const struct home *home = service->home;

        /* This process has the lock, so any mount of this home's is dead. */
        int r = mountpoint_detach(home->mount_source, DETACH_DEAD);
        if (r < 0)
                log_warning("cannot clear this home's dead mount (%s); try fusermount3 -uz on it", strerror(-r));

        r = mountpoint_resolve(options->mountpoint, &service->mountpoint);
        if (r < 0)
                return r;
        if (folder_contains(service->mountpoint, home->path))
                return log_failure(-EINVAL,
                                   "the mount point %s holds the home %s, which the mount would hide; choose another "
                                   "folder, or move the home",
                                   service->mountpoint, home->path);
        if (folder_contains(home->path, service->mountpoint))
                return log_failure(-EINVAL, "the mount point %s lies inside the home %s; choose a folder outside it",
                                   service->mountpoint, home->path);

        struct mount_options mount = mount_options_of(service, options);
        return mountpoint_check(&mount);
}

static void on_sleep_changed(void *context, bool sleeping) {
        struct service *service = context;

        service->sleeping = sleeping;
        service_apply_choices(service);
}

static int start_core(struct service *service) {
        const struct membership *membership = &service->membership;

        int r = zmq_dialer_new(&(struct zmq_dialer_options){ service->events, membership->addresses,
                                                             membership->address_count, membership->server_key,
                                                             membership->own_key },
                               &service->dialer);
        if (r < 0)
                return r;

        service->power = power_monitor_new(
                &(struct power_monitor_options){ service->events, service->home->path, &membership->addresses[0],
                                                 service->settings.control_wifi_power, service_apply_power, service });
        r = wolverine_open(
                &(struct wolverine_options){
                        .loop = event_loop_interface(service->events),
                        .disk = service->home->disk,
                        .dialer = service->dialer,
                        .enrolment = membership->enrolment,
                        .uid = geteuid(),
                        .gid = getegid(),
                        .settings = service->settings.core,
                        .boot = boot_id(),
                        .media = posix_media(),
                        .probes = power_monitor_probes(service->power),
                        .network_profile = power_monitor_network_profile(service->power),
                        .home_profile = power_monitor_home_profile(service->power),
                        .offline = service->choices.offline,
                },
                &service->wolverine);
        if (r < 0)
                return r;
        service->sleep = sleep_watch_new(service->events, on_sleep_changed, service);
        service_apply_choices(service);
        return 0;
}

static int start(struct service *service, const struct service_options *options) {
        static const struct kmod_handler handler = { on_mount_ready, on_mount_ended };

        int r = claim_home(service, options);
        if (r >= 0)
                r = claim_mountpoint(service, options);
        if (r < 0)
                return r;
        if (chdir("/") < 0)
                return log_error(-errno, "cannot leave the working directory");

        r = stand_in_new(&service->stand_in);
        if (r < 0)
                return r;
        r = event_loop_new(&service->events);
        if (r < 0)
                return log_error(r, "cannot start an event loop");

        if (options->embeds_server)
                r = embedded_server_start(service->events, service->home, &options->listen, &service->membership,
                                          &service->server);
        else
                embedded_server_warn_if_absent(service->home, &service->membership);
        if (r >= 0)
                r = start_core(service);
        if (r >= 0)
                r = stop_signals_watch(&service->signals, service->events, on_signal, service);
        if (r >= 0)
                r = control_server_new(&(struct control_server_options){ service->events, service->home->path,
                                                                         HOME_CONTROL_SOCKET, service_requests,
                                                                         service },
                                       &service->control);
        if (r >= 0)
                r = kmod_open(&(struct kmod_options){ service->events, service->wolverine, TAKE(service->stand_in),
                                                      mount_options_of(service, options), &handler, service },
                              &service->kmod);
        return r;
}

static void report_end(struct service *service) {
        struct wolverine_status status;

        wolverine_status(service->wolverine, &status);
        if (status.pending_ops > 0 || status.pending_bytes > 0)
                log_warning("unmounted; unsent changes (%s) wait in the journal",
                            size_format(status.pending_bytes).text);
        else if (service->result >= 0)
                log_info("unmounted");
        unmountings_answer(service);
}

static void service_release(struct service *service) {
        service->is_stopping = true;
        timer_stop(&service->write_back_deadline);
        kmod_close(TAKE(service->kmod));
        stand_in_free(service->stand_in);
        worker_free(service->unmounter);
        control_server_free(service->control);
        hotplug_free(service->hotplug);
        sleep_watch_free(service->sleep);
        network_watch_free(service->network);
        wolverine_close(service->wolverine);
        power_monitor_free(service->power);
        zmq_dialer_free(service->dialer);
        embedded_server_stop(service->server);
        stop_signals_release(&service->signals);
        log_file_close(service->log);
        if (service->events)
                event_loop_free(service->events);
        descriptor_close(&service->ready_fd);
        free(service->mountpoint);
}

int service_run(struct home *home, const struct service_options *options) {
        SCOPED(service_release)
        struct service service = { .home = home, .ready_fd = -1, .no_hotplug = options->no_hotplug };

        process_prepare_to_serve();
        if (!options->foreground) {
                int r = process_detach(&service.ready_fd);
                if (r <= 0)
                        return r < 0 ? r : 1;
                service_manager_leave();
                /* Until the mount works, the log is the caller's standard error. */
                log_set_level(LOG_LEVEL_WARNING);
        }

        int r = start(&service, options);
        if (r < 0)
                return r;

        event_loop_run(service.events);
        report_end(&service);
        return service.result;
}
