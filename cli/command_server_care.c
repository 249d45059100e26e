/* Checking, copying and purging a server's store, whether or not it is running. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "cli/control_client.h"
#include "cli/folder.h"
#include "cli/option_values.h"
#include "cli/server_folder.h"
#include "common/posix_disk.h"
#include "common/units.h"

/* For a server that is starting or ending. */
#define LOCK_PATIENCE (2 * SECOND)

static void print_finding(void *context, enum file_finding kind, const char *volume, struct bytes path) {
        static const char *const words[] = {
                [FILE_DAMAGED] = "damaged",
                [FILE_HISTORY_DAMAGED] = "damaged in an earlier version",
                [FILE_HAS_LOST_RANGE] = "note: a client could not supply a part of",
        };
        CLEANUP(free) char *raw = string_format("%.*s", (int) path.size, (const char *) path.data);
        CLEANUP(free) char *shown = text_for_terminal(raw);

        (void) context;
        printf("%s: %s (volume %s)\n", words[kind], path.size > 0 ? shown : ".", volume);
}

int command_server_check(const struct arguments *arguments) {
        CLEANUP(server_folder_close) struct server_folder *folder = NULL;

        int r = server_folder_open(arguments->operands.items[0], SERVER_FOLDER_IN_USE, &folder);
        if (r >= 0)
                r = admin_verify(folder->admin, print_finding, NULL);
        if (r < 0)
                return r;
        puts("The store is whole.");
        return 0;
}

/* Before anything is made, so the path may not exist yet. */
static bool lies_inside(const char *folder, const char *path) {
        CLEANUP(free) char *existing = string_format("%s", path);
        CLEANUP(free) char *real = NULL;

        for (char *slash; !(real = realpath(existing, NULL)) && (slash = strrchr(existing, '/')) && slash > existing;)
                *slash = '\0';
        if (!real && path[0] != '/')
                real = realpath(".", NULL);
        return real && folder_contains(folder, real);
}

static int open_destination(const struct server_folder *source, const char *path, struct disk **ret) {
        if (lies_inside(source->path, path))
                return log_failure(
                        -EINVAL, "%s lies inside the data folder; name a folder elsewhere, best on another disk", path);

        int r = server_folder_check_owner(path, "run this as that user, or name another folder");
        if (r < 0)
                return r;

        r = folder_make(path, S_IRWXU);
        if (r >= 0)
                r = posix_disk_open(path, ret);
        if (r < 0)
                return log_failure(r, "cannot use %s for the backup (%s); name a folder that this user can write", path,
                                   strerror(-r));
        folder_claim(path, "lost+found");
        return admin_check_backup_folder(source->admin, *ret);
}

int command_server_backup(const struct arguments *arguments) {
        CLEANUP(server_folder_close) struct server_folder *folder = NULL;
        CLEANUP(disk_close) struct disk *destination = NULL;
        SCOPED(descriptor_close) int lock = -1;
        const char *path = arguments->operands.items[1];
        struct backup_result result;

        int r = server_folder_open(arguments->operands.items[0], SERVER_FOLDER_IN_USE, &folder);
        if (r >= 0)
                r = open_destination(folder, path, &destination);
        if (r < 0)
                return r;

        r = posix_disk_lock(destination, SERVER_LOCK_FILE, &lock);
        if (r == -EBUSY)
                return log_failure(r, "%s is being served, or another backup into it is under way; name another folder",
                                   path);
        if (r < 0)
                return log_error(r, "cannot lock %s", path);

        r = admin_backup(folder->admin, destination, &result);
        if (r < 0)
                return r;
        printf("Backed up; %s of data were new.\n", size_format(result.copied).text);
        if (result.mended_chunks > 0)
                log_warning("the earlier backup had damaged chunks (%" PRIu64
                            "), which were copied again; check its disk",
                            result.mended_chunks);
        if (result.damaged_chunks > 0)
                return log_failure(-EUCLEAN,
                                   "the backup lacks damaged chunks (%" PRIu64
                                   "); 'bluefs server check' names their files",
                                   result.damaged_chunks);
        return 0;
}

/* A running server knows which packs it has open, so it does the work. */
static int ask_server_to_purge(const struct server_folder *folder, usec_t older_than, struct purge_result *ret) {
        CLEANUP(control_client_free) struct control_client *client = NULL;
        CLEANUP(json_decref) json_t *result = NULL;

        int r = control_client_connect(folder->path, SERVER_CONTROL_SOCKET, &client);
        if (r >= 0)
                r = control_client_send(client, "purge",
                                        json_pack("{sI}", "older_than_us", (json_int_t) MIN(older_than, INT64_MAX)));
        while (r >= 0 && !control_client_wait(client, MINUTE))
                continue;
        if (r >= 0)
                r = control_client_result(client, &result);
        if (r >= 0)
                *ret = (struct purge_result){ json_count_of(result, "freed"),
                                              json_count_of(result, "unreadable_packs") };
        return r;
}

static int purge_alone(struct server_folder *folder, usec_t older_than, struct purge_result *ret) {
        SCOPED(descriptor_close) int lock = -1;
        struct server_settings settings;

        int r = server_folder_check_owner(folder->path, "run this as that user, or start the server first");
        if (r < 0)
                return r;

        r = folder_lock(folder->disk, SERVER_LOCK_FILE, LOCK_PATIENCE, &lock);
        if (r == -EBUSY)
                return log_failure(r, "a server is starting on %s, or another command is at work on it; try again",
                                   folder->path);
        if (r < 0)
                return log_error(r, "cannot lock %s", folder->path);
        r = server_folder_settings(folder, &settings);
        return r < 0 ? r : admin_purge(folder->admin, older_than, settings.device_patience, ret);
}

int command_server_purge(const struct arguments *arguments) {
        CLEANUP(server_folder_close) struct server_folder *folder = NULL;
        const char *age = arguments_option(arguments, "older-than");
        usec_t older_than = 0;
        struct purge_result result = { 0 };

        if (age && (duration_parse(age, 0, &older_than) < 0 || older_than > 0) &&
            option_duration(arguments, "older-than", 0, &older_than) == EXIT_USAGE)
                return EXIT_USAGE;

        int r = server_folder_open(arguments->operands.items[0], SERVER_FOLDER_IN_USE, &folder);
        if (r >= 0 && (r = ask_server_to_purge(folder, older_than, &result)) == -ESRCH)
                r = purge_alone(folder, older_than, &result);
        if (r < 0)
                return r;
        printf("Freed %s.\n", size_format(result.freed).text);
        if (result.unreadable_packs > 0)
                log_warning("damaged or unreadable packs were passed over (%" PRIu64
                            "); 'bluefs server check' names the files that they hold",
                            result.unreadable_packs);
        return 0;
}
