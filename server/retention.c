#include "server/retention.h"

#include "server/clients.h"
#include "server/commit_log.h"
#include "server/device_cursors.h"
#include "server/volumes.h"

/* The clock is believed to have advanced at most this much since the last collection. One that leaps ahead then eats
 * into the history slowly enough to be noticed, and a server that was switched off catches up in time. */
#define CLOCK_STEP_MAX ((int64_t) (2 * DAY / SECOND))

/* A device reports its cursor a while after it has moved, so it may have seen this much more. */
#define REPORT_LAG ((int64_t) (5 * MINUTE / SECOND))

/* A clock that has stayed ahead for this long, and for the whole retention, was set right and has not gone wrong. */
#define DOUBT_MIN ((int64_t) (30 * DAY / SECOND))

struct belief {
        int64_t now;
        /* While the clock is far ahead: what it read when that was first seen, and how far it has gone on from there,
         * by the same limited steps. Else both are 0. */
        int64_t leapt_to, followed_to;
};

static struct belief belief_get(struct rows *rows) {
        struct row_key key = rows_key(rows, TABLE_COLLECTED);
        struct belief belief = { volume_get(rows).made.seconds };
        struct reader value;

        if (!rows_get(rows, &key, &value))
                return belief;
        belief.now = (int64_t) read_u64(&value);
        if (reader_more(&value)) {
                belief.leapt_to = (int64_t) read_u64(&value);
                belief.followed_to = (int64_t) read_u64(&value);
        }
        rows_decoded(rows, &value);
        return belief;
}

static void belief_put(struct rows *rows, const struct belief *belief) {
        struct row_key key = rows_key(rows, TABLE_COLLECTED);
        struct writer *value = rows_value(rows);

        write_u64(value, (uint64_t) belief->now);
        if (belief->leapt_to != 0) {
                write_u64(value, (uint64_t) belief->leapt_to);
                write_u64(value, (uint64_t) belief->followed_to);
        }
        rows_put_value(rows, &key);
}

/* Once the retention has passed since a leap, all that is dated before it has expired by either reading. */
static struct belief belief_advance(struct belief old, int64_t wall, usec_t keep) {
        int64_t now = MIN(MAX(wall, old.now), old.now + CLOCK_STEP_MAX);

        if (wall <= now)
                return (struct belief){ now };
        if (old.leapt_to == 0 || wall < old.leapt_to)
                return (struct belief){ now, wall, wall };

        int64_t followed = MIN(wall, old.followed_to + CLOCK_STEP_MAX);
        if (followed - old.leapt_to >= MAX((int64_t) (keep / SECOND), DOUBT_MIN))
                return (struct belief){ MAX(now, followed) };
        return (struct belief){ now, old.leapt_to, followed };
}

static int64_t believe_clock(struct rows *rows, int64_t wall, usec_t keep) {
        struct belief belief = belief_advance(belief_get(rows), wall, keep);

        belief_put(rows, &belief);
        return MIN(wall, belief.now);
}

/* In order of commits, not of times: one that a wrong clock dated long ago waits for those before it. */
static uint64_t last_expired_commit(struct rows *rows, const struct volume_state *state, int64_t cutoff) {
        uint64_t commit = 1;
        struct commit_header header;

        while (commit < state->head.commit && commit_log_get(rows, commit + 1, &header) && header.time.seconds < cutoff)
                commit++;
        return commit;
}

static struct commit_range reach_of(struct rows *rows, uint64_t reported) {
        struct commit_range range = { reported, reported };
        struct commit_header first, next;

        if (commit_log_get(rows, reported + 1, &first))
                while (commit_log_get(rows, range.last + 1, &next) &&
                       next.time.seconds <= first.time.seconds + REPORT_LAG)
                        range.last++;
        return range;
}

struct retention retention_decide(struct rows *rows, const struct retention_rules *rules, struct timestamp wall_time) {
        struct volume_state state = volume_get_state(rows);
        struct retention retention = { .now = rules->purge ? wall_time.seconds
                                                           : believe_clock(rows, wall_time.seconds, rules->keep) };
        struct device_cursor device;
        struct client client;

        retention.thins = !rules->purge;
        retention.cutoff = rules->keep == 0 ? INT64_MAX : retention.now - (int64_t) (rules->keep / SECOND);
        retention.expired = rules->keep == 0 ? state.head.commit : last_expired_commit(rows, &state, retention.cutoff);
        retention.horizon = retention.expired;

        for (struct row_scan scan = device_cursors_all(rows); device_cursors_next(rows, &scan, &device);) {
                if (device.cursor.commit == 0 || !clients_get(rows, &device.client, &client) || client.revoked ||
                    device.reported.seconds < retention.now - (int64_t) (rules->device_patience / SECOND))
                        continue;
                retention.horizon = MIN(retention.horizon, device.cursor.commit);
                if (!rules->purge)
                        ARRAY_APPEND(&retention.cursors, reach_of(rows, device.cursor.commit));
        }
        return retention;
}

void retention_release(struct retention *retention) {
        free(retention->cursors.items);
        *retention = (struct retention){ 0 };
}

bool retention_is_rested_on(const struct retention *retention, uint64_t made, uint64_t ended) {
        ARRAY_FOREACH (cursor, &retention->cursors)
                if (made <= cursor->last && cursor->first < ended)
                        return true;
        return false;
}
