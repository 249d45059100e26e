/* Lines go straight to the file, so that a crash loses none. The kernel tells of each, so that nothing polls. */
#include "cli/log_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/folder.h"
#include "common/log.h"

/* Only where the user has no inotify instance left. */
#define CHECK_INTERVAL (10 * MINUTE)

struct log_file {
        char *path;
        int inotify, subscription;
        struct watch *watch;
        struct timer timer;
};

static int redirect(struct log_file *file) {
        SCOPED(descriptor_close)
        int fd = open(file->path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, S_IRUSR | S_IWUSR);
        if (fd < 0 || dup2(fd, STDERR_FILENO) < 0)
                return -errno;

        if (file->subscription >= 0)
                inotify_rm_watch(file->inotify, file->subscription);
        file->subscription = file->watch ? inotify_add_watch(file->inotify, file->path, IN_MODIFY) : -1;
        return 0;
}

static void check_size(void *context) {
        struct log_file *file = context;
        char events[4096];
        struct stat attributes;

        while (file->inotify >= 0 && read(file->inotify, events, sizeof(events)) > 0)
                continue;

        if (fstat(STDERR_FILENO, &attributes) == 0 && (uint64_t) attributes.st_size > LOG_FILE_SIZE_MAX) {
                CLEANUP(free) char *old = string_format("%s.old", file->path);
                bool moved = rename(file->path, old) == 0 || errno == ENOENT;
                if ((!moved || redirect(file) < 0) && ftruncate(STDERR_FILENO, 0) < 0)
                        return;
        }
        if (file->subscription < 0)
                timer_start(&file->timer, CHECK_INTERVAL);
}

int log_file_open(struct event_loop *events, const char *path, struct log_file **ret) {
        struct log_file *file = NEW(struct log_file);

        file->path = string_format("%s", path);
        file->subscription = -1;
        timer_init(&file->timer, event_loop_interface(events), check_size, file);
        file->inotify = inotify_init1(IN_CLOEXEC | IN_NONBLOCK);
        if (file->inotify >= 0 && event_loop_watch(events, file->inotify, check_size, file, &file->watch) < 0)
                descriptor_close(&file->inotify);

        int r = redirect(file);
        if (r < 0) {
                log_file_close(file);
                return log_failure(r, "cannot write the log %s (%s); remove it, or make room on its disk", path,
                                   strerror(-r));
        }

        check_size(file);
        *ret = file;
        return 0;
}

void log_file_close(struct log_file *file) {
        if (!file)
                return;
        timer_stop(&file->timer);
        watch_free(file->watch);
        descriptor_close(&file->inotify);
        free(file->path);
        free(file);
}
