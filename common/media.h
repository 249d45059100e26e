/* The seam for the folders that hold cache devices, which come and go. common/posix_media.h is the real one, and the
 * simulator has its own. It lasts as long as the process, as a thread may hang in a medium for that long. */
#pragma once

#include "common/disk.h"
#include "common/ids.h"

struct media {
        /* What is at an absolute path now. May block; safe on any thread. */
        int (*open)(struct media *media, const char *path, struct disk **ret);
        /* Keeps this machine's other daemons from the device at path, and holds nothing open on its medium. Gives a
         * claim, which is not negative, or -EBUSY. Neither of these two blocks. */
        int (*claim)(struct media *media, const char *path, struct device_id device);
        void (*release)(struct media *media, int claim);
};
