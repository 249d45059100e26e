#include "tests/support/private_bus.h"

#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/memory.h"
#include "tests/support/test.h"

pid_t private_bus_start(const char *folder) {
        CLEANUP(free)
        char *address = string_format("unix:path=%s/bus", folder), *option = string_format("--address=%s", address);
        const char *words[] = { "dbus-daemon", "--session", "--nofork", "--nosyslog", "--print-address", option, NULL };
        posix_spawn_file_actions_t actions;
        char line[256];
        int output[2];
        pid_t pid;

        assert_int_equal(pipe2(output, O_CLOEXEC), 0);
        posix_spawn_file_actions_init(&actions);
        posix_spawn_file_actions_adddup2(&actions, output[1], STDOUT_FILENO);
        assert_int_equal(posix_spawnp(&pid, words[0], &actions, NULL, (char **) words, environ), 0);
        posix_spawn_file_actions_destroy(&actions);
        close(output[1]);
        assert_true(read(output[0], line, sizeof(line)) > 0);
        close(output[0]);
        setenv("DBUS_SYSTEM_BUS_ADDRESS", address, true);
        return pid;
}

void private_bus_stop(pid_t bus) {
        kill(bus, SIGTERM);
        waitpid(bus, NULL, 0);
}
