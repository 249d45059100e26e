#include "daemon/sources.h"

#include <errno.h>

void sources_add(struct sources *sources, struct device *device) {
        struct cursor cursor = device->operations->cursor(device);
        size_t place = sources->count++;

        if (place > 0)
                sources->mixed |= !cursor_equal(cursor, sources->devices[0]->operations->cursor(sources->devices[0]));
        for (; place > 0 && sources->commits[place - 1] < cursor.commit; place--) {
                sources->devices[place] = sources->devices[place - 1];
                sources->commits[place] = sources->commits[place - 1];
        }
        sources->devices[place] = device;
        sources->commits[place] = cursor.commit;
}

bool sources_hold(const struct sources *sources, const struct device *device) {
        for (size_t i = 0; i < sources->count; i++)
                if (sources->devices[i] == device)
                        return true;
        return false;
}

uint64_t sources_oldest_commit(const struct sources *sources) {
        return sources->commits[sources->count - 1];
}

static int find_in(const struct sources *sources, size_t index, struct record_key first, uint64_t last,
                   struct record *ret) {
        return sources->devices[index]->operations->find_record(sources->devices[index], &first, last, ret);
}

static int inode_in(const struct sources *sources, size_t index, struct object_id object, struct inode *ret) {
        struct record record;

        int r = find_in(sources, index, (struct record_key){ object, RECORD_INODE }, 0, &record);
        if (r > 0)
                *ret = read_inode(&(struct reader){ .rest = record.value });
        return r;
}

bool sources_know_better(const struct sources *sources, struct object_id object, uint64_t commit) {
        struct inode inode;

        for (size_t i = 0; i < sources->count && sources->commits[i] > commit; i++)
                if (inode_in(sources, i, object, &inode) >= 0)
                        return true;
        return false;
}

/* A mask of those that may answer for this object and kind. Names stand each for itself; all else belongs to a version
 * of the object. */
static uint32_t witnesses_of(const struct sources *sources, const struct record_key *key) {
        struct inode newest = {}, inode;
        uint32_t mask = 0;

        if (!sources->mixed || key->kind == RECORD_INODE || key->kind == RECORD_ENTRY || key->kind == RECORD_SUMMARY)
                return UINT32_MAX;

        for (size_t i = 0; i < sources->count; i++) {
                int r = inode_in(sources, i, key->object, &inode);
                if (r >= 0 && mask == 0) {
                        newest = r > 0 ? inode : newest;
                        mask = 1U << i;
                } else if (r > 0 && (key->kind == RECORD_EXTENT || key->kind == RECORD_TARGET
                                             ? version_equal(inode.data_version, newest.data_version)
                                             : version_equal(inode.meta_version, newest.meta_version))) {
                        mask |= 1U << i;
                }
        }
        return mask;
}

/* Whether a newer cache knows that the entry's child has been deleted, or moved away. */
static bool is_outdated(const struct sources *sources, size_t index, const struct record *record) {
        struct entry entry = read_entry(&(struct reader){ .rest = record->value });

        for (size_t i = 0; sources->commits[i] > sources->commits[index]; i++) {
                struct record found = { { entry.child, RECORD_LINK } };
                int r;

                for (; (r = find_in(sources, i, found.key, POSITION_LAST - 1, &found)) > 0; found.key.position++) {
                        struct link link = read_link(&(struct reader){ .rest = found.value });

                        if (object_equal(link.folder, record->key.object) && bytes_equal(link.name, entry.name))
                                return false;
                }
                if (r == 0)
                        return true;
        }
        return false;
}

/* Asks the newest that can tell of key's position. 1: found. 0: there is none up to *ret_end. -ENODATA: none can. */
static int find_at(const struct sources *sources, uint32_t witnesses, struct record_key key, uint64_t last,
                   struct record *ret, uint64_t *ret_end) {
        for (size_t i = 0; i < sources->count; i++) {
                uint64_t known;

                if (!(witnesses >> i & 1))
                        continue;
                int r = find_in(sources, i, key, last, ret);
                if (r > 0 && key.kind == RECORD_ENTRY && is_outdated(sources, i, ret)) {
                        *ret_end = ret->key.position;
                        return 0;
                }
                if (r >= 0 || ret->key.position > key.position) {
                        *ret_end = r >= 0 ? last : ret->key.position - 1;
                        return MAX(r, 0);
                }
                /* An older one may speak only up to where this one can again. */
                if (sources->mixed && sources->devices[i]->operations->next_known(sources->devices[i], &key, &known) &&
                    known > key.position)
                        last = MIN(last, known - 1);
        }
        return -ENODATA;
}

int sources_find(const struct sources *sources, const struct record_key *first, uint64_t last, struct record *ret) {
        struct record_key key = *first; /* which may lie in *ret */
        uint64_t end;

        if (sources->count == 1 || last < key.position)
                return find_in(sources, 0, key, last, ret);

        for (uint32_t witnesses = witnesses_of(sources, &key);; key.position = end + 1) {
                int r = find_at(sources, witnesses, key, last, ret, &end);
                if (r < 0)
                        ret->key = key;
                if (r != 0 || end == last)
                        return r;
        }
}

bool sources_next_known(const struct sources *sources, const struct record_key *first, uint64_t *ret) {
        uint32_t witnesses = witnesses_of(sources, first);
        uint64_t known;
        bool any = false;

        for (size_t i = 0; i < sources->count; i++)
                if ((witnesses >> i & 1) &&
                    sources->devices[i]->operations->next_known(sources->devices[i], first, &known)) {
                        *ret = any ? MIN(*ret, known) : known;
                        any = true;
                }
        return any;
}
