/* Stands in front of one device, and sees all its requests. It learns how long they take in each power mode, follows
 * the mode, adds up the modelled energy, and forecasts what a read would cost. When it emulates, it also holds requests
 * up for as long as the profile says. Loop thread only. */
#pragma once

#include "common/loop.h"
#include "devices/device.h"
#include "devices/power_model.h"
#include "devices/power_probe.h"

struct gauge;

struct gauge *gauge_new(struct loop *loop, struct device *device, const struct profile *profile);
/* Lets all that it holds up go on at once. */
void gauge_stop_emulating(struct gauge *gauge);
/* Does that too, but a burst that is held up ends with -ECANCELED. It is freed when the requests under way have ended.
 */
void gauge_free(struct gauge *gauge);

/* What was learned of storage is dropped if either differs from before. */
void gauge_set_profile(struct gauge *gauge, const struct profile *profile, bool emulates);
const struct profile *gauge_profile(const struct gauge *gauge);
/* Once. Takes over the probe, which may be NULL. */
void gauge_set_probe(struct gauge *gauge, struct power_probe *probe);
/* woken is called when the device starts to wake from a deep mode, and must start no request. */
void gauge_observe(struct gauge *gauge, void (*woken)(void *context), void *context);

/* As the device's own. first says that the chunk does not follow the last one read in its file. */
void gauge_read(struct gauge *gauge, struct chunk_read *read, bool first);
void gauge_fetch(struct gauge *gauge, struct record_fetch *fetch);
void gauge_write(struct gauge *gauge, struct write_burst *burst);
/* For traffic that does not pass through it: the journal's on the home's disk, and changes that the server pushes. */
void gauge_note_read(struct gauge *gauge, size_t size);
void gauge_note_write(struct gauge *gauge, size_t size);
/* Such a write will come by then, and wake the device or keep it awake whatever is read meanwhile. */
void gauge_expect_write(struct gauge *gauge, usec_t due);

struct expense {
        usec_t time;
        double energy; /* joules, of the device alone */
};

struct forecast {
        struct expense now;   /* in the mode that it is in */
        struct expense ideal; /* if it were active */
        struct expense waking;
        double active_power; /* watts that staying active takes */
        bool asleep;         /* in a deep mode, and not yet waking */
        bool would_wake;     /* and a read would end that */
        bool waking_up;
};

/* A guess waits behind all that the network has been asked for, and a demand only behind other demands. */
struct forecast gauge_forecast(struct gauge *gauge, size_t size, bool first, bool guess);
bool gauge_is_asleep(struct gauge *gauge);
/* Whether it is asleep, and cannot serve a request without waking. */
bool gauge_would_wake(struct gauge *gauge);
/* Whether it has a deep mode at all. */
bool gauge_can_sleep(const struct gauge *gauge);

/* Wakes it in the background, or keeps it awake; false if that is not in the daemon's power. Storage is woken by
 * reading a chunk that it holds. */
bool gauge_wake(struct gauge *gauge, const struct chunk_id *id, uint32_t size);
/* Reads a chunk in the background only to time it, and believes that more than what it had learned. */
void gauge_try_again(struct gauge *gauge, const struct chunk_id *id, uint32_t size);

struct gauge_reading {
        const char *mode;
        double energy; /* joules, since the gauge was made */
        uint64_t reads, wakes;
        struct estimator estimator; /* while active */
};

struct gauge_reading gauge_reading(struct gauge *gauge);

/* What it has learned, for the next daemon. */
void write_estimates(struct writer *writer, const struct gauge *gauge);
/* Passes over those of another profile, or that do not decode. */
void gauge_recall(struct gauge *gauge, struct bytes estimates);
