#include "server/check.h"

#include <inttypes.h>
#include <sys/stat.h>

#include "common/log.h"
#include "server/chunk_index.h"
#include "server/commit_log.h"
#include "server/records.h"
#include "server/volumes.h"

/* What the records of one object add up to. */
struct tally {
        struct object_id id;
        bool has_inode, has_target;
        struct inode inode;
        uint32_t names, subfolders;
        uint64_t allocated, end;
};

struct check {
        struct rows *rows;
        struct volume volume;
        struct tally object;
        void (*report)(void *context, struct object_id object);
        void *context;
        /* Each entry and each link adds the hash of what it says, so the two sums agree if they match one to one. */
        uint64_t entry_sum, link_sum;
        size_t faults;
};

static void require(struct check *check, bool condition, const char *fault) {
        if (condition || check->rows->error < 0)
                return;
        log_line(LOG_LEVEL_ERROR, 0, "volume %s, object %" PRIu64 ": %s", check->volume.name, check->object.id.value,
                 fault);
        check->faults++;
        if (check->report)
                check->report(check->context, check->object.id);
}

static uint64_t hash_of_naming(struct object_id folder, struct bytes name, struct object_id child) {
        return checksum(checksum(folder.value, name) + child.value, name);
}

static void check_link(struct check *check, struct link link) {
        struct tally *object = &check->object;
        struct record_key key = { link.folder, RECORD_ENTRY, name_position(&check->volume.keys, link.name) };
        struct bytes value;

        require(check,
                records_get(check->rows, &key, &value) && object_equal(record_entry(value).child, object->id) &&
                        bytes_equal(record_entry(value).name, link.name),
                "a link has no entry");
        require(check, !S_ISDIR(object->inode.mode) || object_equal(object->inode.parent, link.folder),
                "its parent is not the folder that names it");
        object->names++;
        check->link_sum += hash_of_naming(link.folder, link.name, object->id);
}

static void check_entry(struct check *check, uint64_t position, struct entry entry) {
        struct tally *folder = &check->object;
        struct inode child = { 0 };

        require(check, S_ISDIR(folder->inode.mode) && folder->inode.links > 0, "only a live folder may have entries");
        require(check, position == name_position(&check->volume.keys, entry.name), "an entry is out of place");
        require(check, records_get_inode(check->rows, entry.child, &child) && child.links > 0,
                "an entry names an object that is missing or deleted");
        folder->subfolders += S_ISDIR(child.mode);
        check->entry_sum += hash_of_naming(folder->id, entry.name, entry.child);
}

static void check_extent(struct check *check, struct extent extent) {
        struct tally *file = &check->object;
        struct indexed_chunk chunk;

        require(check, S_ISREG(file->inode.mode), "only a file may have extents");
        require(check, extent.offset >= file->end, "extents overlap");
        require(check, extent_end(&extent) <= file->inode.size, "an extent lies beyond the end");
        require(check,
                extent.source == EXTENT_LOST ||
                        (chunk_index_get(check->rows, &extent.chunk, &chunk) && chunk.size == extent.source_size),
                "a chunk is missing, or has another size");
        file->end = extent_end(&extent);
        file->allocated += extent.length;
}

static void check_record(struct check *check, const struct record *record) {
        struct tally *object = &check->object;

        switch (record->key.kind) {
        case RECORD_INODE:
                object->has_inode = true;
                object->inode = record_inode(record->value);
                break;
        case RECORD_TARGET:
                object->has_target = true;
                require(check, record->value.size == object->inode.size, "its size is not that of its target");
                break;
        case RECORD_LINK:
                check_link(check, record_link(record->value));
                break;
        case RECORD_XATTR:
                require(check,
                        record->key.position == name_position(&check->volume.keys, record_xattr(record->value).name),
                        "an extended attribute is out of place");
                break;
        case RECORD_ENTRY:
                check_entry(check, record->key.position, record_entry(record->value));
                break;
        case RECORD_SUMMARY:
                break;
        case RECORD_EXTENT:
                check_extent(check, record_extent(record->value));
                break;
        }
}

/* Finds a cycle without memory, by leaving a marker behind at every power of two (Brent). */
static bool reaches_root(struct rows *rows, struct object_id folder) {
        struct object_id marker = OBJECT_NONE;
        struct inode inode;

        for (uint64_t step = 1; !object_equal(folder, OBJECT_ROOT); step++) {
                if (object_equal(folder, marker) || !records_get_inode(rows, folder, &inode))
                        return false;
                if ((step & (step - 1)) == 0)
                        marker = folder;
                folder = inode.parent;
        }
        return true;
}

static void check_totals(struct check *check) {
        const struct tally *object = &check->object;
        const struct inode *inode = &object->inode;
        struct row_key last_name = rows_object_key(check->rows, TABLE_LAST_NAME, object->id);
        uint32_t names = object->names + object_equal(object->id, OBJECT_ROOT);
        struct reader value;

        require(check, object->has_inode, "it has records, but no inode");
        require(check, object->has_target == S_ISLNK(inode->mode), "a target and a symbolic link go together");
        require(check, inode->allocated == object->allocated, "its allocated size is not that of its extents");
        require(check, rows_get(check->rows, &last_name, &value) == (names == 0),
                "a last name and a deleted object go together");

        if (!S_ISDIR(inode->mode) || names == 0) {
                require(check, inode->links == names, "its link count is wrong");
                return;
        }
        require(check, names == 1, "a folder has several names");
        require(check, inode->links == 2 + object->subfolders, "its link count is wrong");
        require(check, reaches_root(check->rows, object->id), "it cannot be reached from the root");
}

static void check_whole(struct check *check) {
        struct volume_state state = volume_get_state(check->rows);
        struct commit_header header = { 0 };
        uint64_t commit = state.horizon;
        struct inode root;

        check->object.id = OBJECT_ROOT;
        require(check,
                records_get_inode(check->rows, OBJECT_ROOT, &root) && S_ISDIR(root.mode) &&
                        object_equal(root.parent, OBJECT_ROOT),
                "the root is not a folder that is its own parent");
        require(check, check->entry_sum == check->link_sum, "the volume's entries and links do not match");

        while (commit_log_get(check->rows, commit, &header))
                commit++;
        require(check, cursor_equal(header.cursor, state.head), "the volume's log does not lead to its newest commit");
}

size_t check_volume(struct rows *rows) {
        return check_volume_reporting(rows, NULL, NULL);
}

size_t check_volume_reporting(struct rows *rows, void (*report)(void *context, struct object_id object),
                              void *context) {
        struct check check = { rows, volume_get(rows), { OBJECT_ROOT }, report, context };
        struct row_scan scan = records_of_volume(rows);
        struct record record;

        while (records_next(rows, &scan, &record)) {
                if (!object_equal(record.key.object, check.object.id)) {
                        check_totals(&check);
                        check.object = (struct tally){ record.key.object };
                }
                check_record(&check, &record);
        }
        check_totals(&check);
        check_whole(&check);
        return check.faults;
}
