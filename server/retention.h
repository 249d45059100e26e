/* Decides how much of a volume's past must stay. */
#pragma once

#include "server/rows.h"

#define DAY (MINUTE * 60 * 24)

struct retention_rules {
        usec_t keep;            /* how long superseded and deleted versions stay */
        usec_t device_patience; /* how long a device that is not heard of holds back what it may rest on */
        bool purge;             /* asked for by a person: the clock is believed, and devices hold back only the log */
};

struct commit_range {
        uint64_t first, last;
};

struct retention {
        int64_t now;                        /* in seconds */
        bool thins;                         /* a purge only drops what is older than it was told */
        int64_t cutoff;                     /* what ended before this has expired */
        uint64_t expired;                   /* so has all that was replaced or deleted up to this commit */
        uint64_t horizon;                   /* no device needs the log before this commit */
        ARRAY(struct commit_range) cursors; /* for each device, where it may have been when it was last connected */
};

/* rows are within a writer, and note how far the clock has been believed. */
struct retention retention_decide(struct rows *rows, const struct retention_rules *rules, struct timestamp wall_time);
void retention_release(struct retention *retention);

/* Whether some device last saw what was current from the commit made until the commit ended. */
bool retention_is_rested_on(const struct retention *retention, uint64_t made, uint64_t ended);
