#include "server/path_versions.h"

#include "server/commit_log.h"
#include "server/history.h"
#include "server/outcomes.h"
#include "server/records.h"

struct path_versions {
        ARRAY(struct path_version) all; /* oldest first */
};

static void path_versions_release(struct path_versions *versions) {
        free(versions->all.items);
}

static void add_file_version(struct rows *rows, const struct inode *inode, uint64_t made,
                             struct path_versions *versions) {
        struct path_version version = { made, .inode = *inode, .time = inode->mtime };
        struct commit_header header;

        if (version.number > 1 && commit_log_get(rows, version.number, &header)) {
                version.time = header.time;
                memcpy(version.client, header.client, sizeof(version.client));
        }
        ARRAY_APPEND(&versions->all, version);
}

/* Numbered by the commits that made them. */
static void list_file(struct rows *rows, struct object_id file, struct path_versions *ret) {
        SCOPED(old_versions_release) struct old_versions old = history_list(rows, file);
        uint64_t earliest = 1;
        struct inode inode;

        ARRAY_FOREACH (version, &old.all) {
                add_file_version(rows, &version->inode, version->made, ret);
                earliest = version->ended;
        }
        if (records_get_inode(rows, file, &inode)) {
                uint64_t made = outcomes_commit_of(rows, inode.data_version);
                add_file_version(rows, &inode, MAX(made, earliest), ret);
        }
}

/* A file that was deleted and has come back is the same version still. */
static bool repeats_last(const struct holders *holders, const struct path_versions *versions,
                         const struct path_version *version) {
        if (versions->all.count == 0)
                return false;

        const struct path_version *last = &versions->all.items[versions->all.count - 1];
        return last->number >= version->number ||
               (version_equal(last->inode.data_version, version->inode.data_version) &&
                object_equal(holders->all.items[last->holder].loss.object,
                             holders->all.items[version->holder].loss.object));
}

static void add_holder(struct rows *rows, const struct holders *holders, size_t index, struct path_versions *versions) {
        SCOPED(path_versions_release) struct path_versions own = { 0 };
        const struct name_loss *loss = &holders->all.items[index].loss;
        struct former_name before = { 0 };

        if (index > holders->first)
                former_names_get(rows, &holders->all.items[index - 1].loss, &before);

        list_file(rows, loss->object, &own);
        for (size_t i = 0; i < own.all.count; i++) {
                struct path_version version = own.all.items[i];

                if (i + 1 < own.all.count && own.all.items[i + 1].number <= before.loss.commit)
                        continue;
                if (version.number < before.loss.commit) {
                        version.number = before.loss.commit;
                        version.time = before.time;
                }
                version.holder = index;
                if (version.number < loss->commit && !repeats_last(holders, versions, &version))
                        ARRAY_APPEND(&versions->all, version);
        }
}

static void collect(struct rows *rows, const struct holders *holders, struct path_versions *ret) {
        for (size_t i = holders->first; i < holders->all.count; i++)
                if (S_ISREG(holders->all.items[i].mode))
                        add_holder(rows, holders, i, ret);
}

bool path_versions_find(struct rows *rows, const struct holders *holders, uint64_t number, struct path_version *ret) {
        SCOPED(path_versions_release) struct path_versions versions = { 0 };

        collect(rows, holders, &versions);
        ARRAY_FOREACH (version, &versions.all)
                if (version->number == number) {
                        *ret = *version;
                        return true;
                }
        return false;
}

void path_versions_list(struct rows *rows, struct investigation *investigation) {
        SCOPED(path_versions_release) struct path_versions versions = { 0 };
        SCOPED(holders_release) struct holders holders;
        uint64_t highest = investigation->inquiry.from.cursor.commit ?: UINT64_MAX;
        struct answer *answer = &investigation->answer;

        holders_find(rows, &investigation->keys, investigation->inquiry.path, &holders);
        collect(rows, &holders, &versions);
        if (versions.all.count == 0) {
                bool is_folder =
                        holders.first < holders.all.count && S_ISDIR(holders.all.items[holders.all.count - 1].mode);
                answer->finding = is_folder ? FINDING_FOLDER : FINDING_NOTHING;
        }

        for (size_t i = versions.all.count; i > 0 && !answer->more; i--) {
                const struct path_version *version = &versions.all.items[i - 1];

                if (version->number > highest)
                        continue;
                answer->more = answer_is_full(investigation);
                if (answer->more)
                        answer->next.cursor.commit = version->number;
                else
                        write_listed_version(&investigation->items,
                                             &(struct listed_version){ version->number, version->inode.size,
                                                                       version->time,
                                                                       bytes_of_string(version->client) });
        }
}
