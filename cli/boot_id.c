#include "cli/boot_id.h"

#include <fcntl.h>
#include <unistd.h>

#include "common/crypto.h"

uint64_t boot_id(void) {
        char text[64];

        int fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);
        if (fd < 0)
                return 0;
        ssize_t size = read(fd, text, sizeof(text));
        close(fd);
        return size > 0 ? checksum(0, bytes_of(text, (size_t) size)) : 0;
}
