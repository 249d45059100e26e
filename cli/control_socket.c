#include "cli/control_socket.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "cli/folder.h"

static int bind_and_listen(int fd, const struct sockaddr_un *address) {
        struct stat leftover;

        if (lstat(address->sun_path, &leftover) == 0 && S_ISSOCK(leftover.st_mode))
                unlink(address->sun_path);
        /* The mode of the descriptor becomes that of the name. */
        if (fchmod(fd, S_IRUSR | S_IWUSR) < 0 || bind(fd, (const struct sockaddr *) address, sizeof(*address)) < 0)
                return -1;
        return listen(fd, SOMAXCONN);
}

static int dial(int fd, const struct sockaddr_un *address) {
        return connect(fd, (const struct sockaddr *) address, sizeof(*address));
}

static int open_socket(const char *folder, const char *name, int (*attach)(int, const struct sockaddr_un *)) {
        SCOPED(descriptor_close) int folder_fd = open(folder, O_PATH | O_DIRECTORY | O_CLOEXEC);
        if (folder_fd < 0)
                return -errno;

        struct sockaddr_un address = { .sun_family = AF_UNIX };
        if (snprintf(address.sun_path, sizeof(address.sun_path), "%s/%s", folder, name) >=
            (int) sizeof(address.sun_path))
                snprintf(address.sun_path, sizeof(address.sun_path), "/proc/self/fd/%d/%s", folder_fd, name);

        int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
        if (fd >= 0 && attach(fd, &address) == 0)
                return fd;

        int r = -errno;
        descriptor_close(&fd);
        return r;
}

int control_socket_listen(const char *folder, const char *name) {
        return open_socket(folder, name, bind_and_listen);
}

int control_socket_connect(const char *folder, const char *name) {
        int r = open_socket(folder, name, dial);

        return r == -ENOENT || r == -ECONNREFUSED ? -ESRCH : r;
}

int control_socket_peer(int fd, struct ucred *ret) {
        socklen_t size = sizeof(*ret);

        return getsockopt(fd, SOL_SOCKET, SO_PEERCRED, ret, &size) < 0 ? -errno : 0;
}
