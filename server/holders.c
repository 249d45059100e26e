#include "server/holders.h"

#include <sys/stat.h>

#include "common/inquiry.h"
#include "server/records.h"

void holders_release(struct holders *holders) {
        free(holders->all.items);
}

bool holder_describe(struct rows *rows, struct holder *holder) {
        struct former_name former;
        struct inode inode;

        if (!records_get_inode(rows, holder->loss.object, &inode))
                return false;
        holder->mode = inode.mode;
        holder->alive = inode.links > 0;
        if (holder->loss.commit == STILL_HELD)
                return true;

        if (!former_names_get(rows, &holder->loss, &former))
                return false;
        holder->fate = former.fate;
        return true;
}

bool holder_can_be_entered(struct rows *rows, const struct holder *holder) {
        struct former_name later;
        struct inode inode;

        if (!S_ISDIR(holder->mode))
                return false;
        if (holder->loss.commit == STILL_HELD)
                return records_get_inode(rows, holder->loss.object, &inode) &&
                       object_equal(inode.parent, holder->loss.folder);

        struct row_scan scan = former_names_of(rows, holder->loss.object, holder->loss.commit + 1);
        return !holder->alive && !former_names_next(rows, &scan, &later);
}

static void add_holders(struct rows *rows, const struct volume_keys *keys, size_t parent, struct bytes name,
                        struct holders *holders) {
        struct place place = place_of(holders->all.items[parent].loss.object, name);
        uint64_t position = name_position(keys, name);
        struct row_scan scan = former_holders_of_name(rows, place.folder, position, 0);
        struct holder holder = { .parent = parent };

        while (former_holders_next(rows, &scan, &holder.loss))
                if (holder_describe(rows, &holder))
                        ARRAY_APPEND(&holders->all, holder);

        holder = (struct holder){ { records_find_child(rows, keys, &place), STILL_HELD, place.folder, position },
                                  parent };
        if (!object_is_none(holder.loss.object) && holder_describe(rows, &holder))
                ARRAY_APPEND(&holders->all, holder);
}

static int compare_holders(const void *left, const void *right) {
        const struct holder *a = left, *b = right;

        if (a->loss.commit != b->loss.commit)
                return a->loss.commit < b->loss.commit ? -1 : 1;
        return (a->parent > b->parent) - (a->parent < b->parent);
}

void holders_find(struct rows *rows, const struct volume_keys *keys, struct bytes path, struct holders *ret) {
        struct bytes name;

        *ret = (struct holders){ 0 };
        ARRAY_APPEND(&ret->all, (struct holder){ { OBJECT_ROOT, STILL_HELD, OBJECT_ROOT }, 0, S_IFDIR, .alive = true });
        while (path_next(&path, &name)) {
                size_t end = ret->all.count;

                for (size_t i = ret->first; i < end; i++)
                        if (holder_can_be_entered(rows, &ret->all.items[i]))
                                add_holders(rows, keys, i, name, ret);
                ret->first = end;
                qsort(ret->all.items + end, ret->all.count - end, sizeof(*ret->all.items), compare_holders);
        }
}
