/* One machine's mount points, and the media that are mounted on them. Any other path leads to an empty folder. */
#pragma once

#include "common/media.h"
#include "tests/sim/virtual_disk.h"

struct virtual_media;

struct virtual_media *virtual_media_new(void);
/* Fails the test if anything was written to a bare mount point, or a claim is left. */
void virtual_media_free(struct virtual_media *media);

struct media *virtual_media_interface(struct virtual_media *media);

/* The disk is borrowed until it is unmounted. */
void virtual_media_mount(struct virtual_media *media, const char *path, struct virtual_disk *disk);
void virtual_media_unmount(struct virtual_media *media, const struct virtual_disk *disk);
bool virtual_media_holds(const struct virtual_media *media, const struct virtual_disk *disk);

/* While its process is dead, nothing can be opened. */
void virtual_media_set_dead(struct virtual_media *media, bool dead);
