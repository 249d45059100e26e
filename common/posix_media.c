#include "common/posix_media.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "common/crypto.h"
#include "common/posix_disk.h"

static int open_folder(__attribute__((unused)) struct media *media, const char *path, struct disk **ret) {
        return posix_disk_open_medium(path, ret);
}

/* An abstract socket's name is a lock that is in no file system, and ends with its process. */
static int claim_device(__attribute__((unused)) struct media *media, const char *path, struct device_id device) {
        struct sockaddr_un address = { AF_UNIX };

        int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
        if (fd < 0)
                return -errno;

        int size = snprintf(address.sun_path + 1, sizeof(address.sun_path) - 1, "bluefs-device-%016" PRIx64,
                            checksum(device.value, bytes_of_string(path)));
        if (bind(fd, (struct sockaddr *) &address, offsetof(struct sockaddr_un, sun_path) + 1 + size) < 0) {
                int r = errno == EADDRINUSE ? -EBUSY : -errno;
                close(fd);
                return r;
        }
        return fd;
}

static void release_claim(__attribute__((unused)) struct media *media, int claim) {
        close(claim);
}

struct media *posix_media(void) {
        static struct media media = { open_folder, claim_device, release_claim };

        return &media;
}
