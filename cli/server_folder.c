#include "cli/server_folder.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/folder.h"
#include "cli/host_addresses.h"
#include "common/config.h"
#include "common/log.h"
#include "common/posix_disk.h"
#include "server/data_folder.h"
#include "server/zmq_listener.h"

#define CENTURY (MINUTE * 60 * 24 * 365 * 100)

static int open_disk(struct server_folder *folder, const char *path, enum server_folder_mode mode) {
        int r = mode == SERVER_FOLDER_MAKE ? folder_make(path, S_IRWXU) : 0;
        if (r >= 0 && !(folder->path = realpath(path, NULL)))
                r = -errno;
        if (r >= 0)
                r = posix_disk_open(folder->path, &folder->disk);

        if (r == -ENOENT && mode != SERVER_FOLDER_MAKE)
                return log_failure(r, "the data folder %s does not exist; name the one that 'bluefs server run' serves",
                                   path);
        if (r < 0)
                return log_failure(r, "cannot use %s as the data folder (%s); name a folder that this user owns", path,
                                   strerror(-r));
        if (mode == SERVER_FOLDER_IN_USE && (r = data_folder_probe(folder->disk)) <= 0)
                return r < 0 ? r
                             : log_failure(-ENOENT,
                                           "%s holds no server's data; name the folder that 'bluefs server run' serves",
                                           path);
        folder_claim(folder->path, "lost+found");
        return 0;
}

int server_folder_check_owner(const char *path, const char *remedy) {
        CLEANUP(free) char *packs = string_format("%s/" DATA_FOLDER_PACKS, path);
        struct stat status;

        if (stat(packs, &status) < 0 || status.st_uid == geteuid())
                return 0;
        return log_failure(-EPERM, "%s belongs to user %u; %s", path, (unsigned) status.st_uid, remedy);
}

int server_folder_open(const char *path, enum server_folder_mode mode, struct server_folder **ret) {
        CLEANUP(server_folder_close) struct server_folder *folder = NEW(struct server_folder);

        int r = event_loop_new(&folder->events);
        if (r < 0)
                return log_error(r, "cannot start an event loop");

        if (mode == SERVER_FOLDER_MAKE)
                r = server_folder_check_owner(path, "run the server as that user");
        if (r >= 0)
                r = open_disk(folder, path, mode);
        if (r >= 0)
                r = admin_open(folder->disk, event_loop_interface(folder->events), &folder->admin);
        if (r < 0)
                return r;
        *ret = TAKE(folder);
        return 0;
}

int server_folder_check_address(const char *path, const struct address *address) {
        CLEANUP(free) char *lock = string_format("%s/" SERVER_LOCK_FILE, path);
        if (access(lock, F_OK) == 0 || host_can_bind(address))
                return 0;

        /* The listener has the last word, and knows the remedies. */
        CLEANUP(event_loop_free) struct event_loop *events = NULL;
        int r = event_loop_new(&events);
        if (r < 0)
                return log_error(r, "cannot start an event loop");

        struct zmq_listener_options options = { events, *address };
        CLEANUP(zmq_listener_free) struct listener *listener = NULL;
        loop_random(event_loop_interface(events), &options.server_key, sizeof(options.server_key));
        return zmq_listener_new(&options, &listener);
}

void server_folder_close(struct server_folder *folder) {
        admin_close(folder->admin);
        disk_close(folder->disk);
        if (folder->events)
                event_loop_free(folder->events);
        free(folder->path);
        free(folder);
}

int server_folder_settings(const struct server_folder *folder, struct server_settings *ret) {
        static const struct config_key keys[] = {
                { "retention", CONFIG_DURATION, .offset = offsetof(struct server_settings, retention), 0, CENTURY },
                { "device_patience", CONFIG_DURATION, .offset = offsetof(struct server_settings, device_patience), 0,
                  CENTURY },
                { "collection_interval", CONFIG_DURATION,
                  .offset = offsetof(struct server_settings, collection_interval), 0, CENTURY },
                { "ballast", CONFIG_SIZE, .offset = offsetof(struct server_settings, ballast), 0, 64 * MIB },
        };
        CLEANUP(free) char *path = string_format("%s/" DATA_FOLDER_SETTINGS, folder->path);

        *ret = SERVER_SETTINGS_DEFAULT;
        return config_load(&(struct config_schema){ keys, ELEMENTS(keys) }, path, ret);
}

struct public_key server_folder_server_key(const struct server_folder *folder) {
        struct secret_key secret = admin_secret_key(folder->admin);

        return public_key_of(&secret);
}

int server_folder_address(struct server_folder *folder, struct address *ret) {
        CLEANUP(free) char *text = NULL;

        int r = admin_recall_address(folder->admin, &text);
        return r <= 0 ? r : address_parse(text, ret) >= 0;
}

int server_folder_invite(struct server_folder *folder, const struct invitation_terms *terms,
                         struct invitation *invitation) {
        usec_t lifetime = terms->lifetime > 0 ? terms->lifetime : INVITATION_LIFETIME_DEFAULT;

        invitation->server_key = server_folder_server_key(folder);
        invitation->expires =
                loop_wall_time(event_loop_interface(folder->events)).seconds + (int64_t) (lifetime / SECOND);
        return admin_invite(folder->admin, terms, &invitation->secret);
}
