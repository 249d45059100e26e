#include "server/thinning.h"

#include <sys/stat.h>

#include "server/commit_log.h"
#include "server/former_names.h"
#include "server/history.h"
#include "server/outcomes.h"
#include "server/records.h"
#include "server/tombstones.h"
#include "server/volumes.h"

#define NEWEST_KEPT 10
#define SECONDS_PER_HOUR 3600
#define SECONDS_PER_DAY (24 * SECONDS_PER_HOUR)
#define HOURLY_AGE_MAX (2 * SECONDS_PER_DAY)

static int64_t time_of(struct rows *rows, uint64_t commit) {
        struct commit_header header = { 0 };

        commit_log_get(rows, commit, &header);
        return header.time.seconds;
}

/* The last version of its hour or day is the one that outlived it. */
static bool outlived_its_period(struct rows *rows, const struct retention *retention,
                                const struct old_version *version) {
        int64_t made = time_of(rows, version->made), ended = time_of(rows, version->ended);
        int64_t period = made > retention->now - HOURLY_AGE_MAX ? SECONDS_PER_HOUR : SECONDS_PER_DAY;

        return made / period != ended / period;
}

size_t thin_versions(struct rows *rows, const struct retention *retention, struct object_id file) {
        SCOPED(old_versions_release) struct old_versions versions = history_list(rows, file);
        size_t count = versions.all.count;
        CLEANUP(free) bool *kept = memory_zeroed(count + 1, sizeof(*kept));

        for (size_t i = 0; i < count; i++) {
                const struct old_version *version = &versions.all.items[i];

                kept[i] = retention_is_rested_on(retention, version->made, version->ended) ||
                          (version->ended > retention->expired && (!retention->thins || count - i <= NEWEST_KEPT ||
                                                                   outlived_its_period(rows, retention, version)));
        }
        history_keep_only(rows, file, &versions, kept);
        return count;
}

/* The newest commit, if that cannot be told: only a purge of everything then takes it. */
static uint64_t commit_of_deletion(struct rows *rows, struct object_id object, const struct inode *inode) {
        uint64_t commit = outcomes_commit_of(rows, inode->meta_version);
        struct former_name name;

        for (struct row_scan scan = former_names_of(rows, object, commit); former_names_next(rows, &scan, &name);)
                commit = name.loss.commit;
        return commit ?: volume_get_state(rows).head.commit;
}

size_t thin_deleted(struct rows *rows, const struct retention *retention, struct object_id object) {
        struct inode inode;
        struct record record;
        size_t work = 1;

        if (!records_get_inode(rows, object, &inode) || inode.links > 0)
                return work;
        uint64_t deleted = commit_of_deletion(rows, object, &inode);
        if (deleted > retention->expired || retention_is_rested_on(retention, 0, deleted))
                return work;

        former_names_forget(rows, object);
        if (S_ISDIR(inode.mode))
                return work;

        struct tombstone tombstone = { .deleted = deleted };
        if (deleted > retention->horizon && records_find_name(rows, object, &tombstone.place))
                tombstones_put(rows, object, &tombstone);

        /* All in one transaction: a part of a map would read as holes. */
        SCOPED(old_versions_release) struct old_versions versions = history_list(rows, object);
        struct row_key last_name = rows_object_key(rows, TABLE_LAST_NAME, object);
        history_keep_only(rows, object, &versions, NULL);
        for (struct row_scan scan = records_of_object(rows, object); records_next(rows, &scan, &record); work++)
                records_remove(rows, &record.key);
        rows_remove(rows, &last_name);
        return work;
}

size_t thin_tombstone(struct rows *rows, const struct retention *retention, struct object_id object) {
        struct tombstone tombstone;

        if (tombstones_get(rows, object, &tombstone) && tombstone.deleted <= retention->horizon)
                tombstones_remove(rows, object);
        return 1;
}

size_t thin_names(struct rows *rows, const struct retention *retention, struct object_id object) {
        former_names_trim(rows, object, (struct timestamp){ retention->cutoff }, retention->expired);
        return 1;
}
