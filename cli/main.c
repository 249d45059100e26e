#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/service_manager.h"
#include "common/log.h"

/* Otherwise the next file to be opened would get the number, and with it the output. */
static void occupy_standard_descriptors(void) {
        int fd;

        while ((fd = open("/dev/null", O_RDWR)) >= 0 && fd <= STDERR_FILENO)
                continue;
        if (fd >= 0)
                close(fd);
}

int main(int argc, char *argv[]) {
        memory_set_up();
        occupy_standard_descriptors();
        service_manager_adapt_log();

        int r = command_line_run(argc > 0 ? (size_t) argc - 1 : 0, (const char *const *) argv + 1);
        if (r == 0 && (fflush(stdout) != 0 || ferror(stdout)))
                r = log_error(errno != 0 ? -errno : -EIO, "cannot write the output");
        return r < 0 ? EXIT_FAILURE : r;
}
