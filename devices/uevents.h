/* Hears the uevents of one subsystem, each once, with or without a udevd. Loop thread only. */
#pragma once

#include <libudev.h>
#include <string.h>

#include "common/event_loop.h"

DEFINE_CLEANUP(struct udev *, udev_unref)
DEFINE_CLEANUP(struct udev_device *, udev_device_unref)
DEFINE_CLEANUP(struct udev_enumerate *, udev_enumerate_unref)

/* For libudev's strings, any of which may be NULL. */
static inline bool udev_text_is(const char *text, const char *expected) {
        return text && strcmp(text, expected) == 0;
}

static inline bool udev_text_starts_with(const char *text, const char *prefix) {
        return text && strncmp(text, prefix, strlen(prefix)) == 0;
}

struct uevents;

/* heard borrows the device. Fails only if neither the kernel nor udevd can be heard. */
int uevents_new(struct event_loop *events, struct udev *udev, const char *subsystem,
                void (*heard)(void *context, struct udev_device *device), void *context, struct uevents **ret);
/* Accepts NULL. */
void uevents_free(struct uevents *uevents);
