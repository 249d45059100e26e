#include "cli/service_manager.h"

#include <stdint.h>
#include <string.h>
#include <sys/stat.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "common/log.h"
#include "common/memory.h"

/* The variable is inherited, and may outlive the stream that it names. */
void service_manager_adapt_log(void) {
        const char *journal = getenv("JOURNAL_STREAM");
        struct stat status;

        if (!journal || fstat(STDERR_FILENO, &status) < 0)
                return;

        CLEANUP(free) char *own = string_format("%ju:%ju", (uintmax_t) status.st_dev, (uintmax_t) status.st_ino);
        if (strcmp(journal, own) == 0)
                log_set_style(LOG_STYLE_JOURNAL);
}

void service_manager_report_ready(void) {
        (void) sd_notify(0, "READY=1");
}

void service_manager_report_stopping(void) {
        (void) sd_notify(0, "STOPPING=1");
}

void service_manager_leave(void) {
        unsetenv("NOTIFY_SOCKET");
}
