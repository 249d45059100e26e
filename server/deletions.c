#include "server/deletions.h"

#include "server/records.h"

struct deletion {
        size_t holder;
        uint64_t commit;
        struct timestamp ctime;
        uint64_t client; /* a hash of its name */
};

struct search {
        struct rows *rows;
        struct holders *holders;
        ARRAY(size_t) folders; /* to look into */
        ARRAY(struct deletion) deletions;
};

/* The holder is the last to have lost its name. present is the mode of what has that name now, or 0. */
static void consider_former(struct search *search, size_t index, uint32_t present) {
        const struct holder *holder = &search->holders->all.items[index];
        struct former_name former;

        if (holder->fate == FATE_MOVED || (holder->fate == FATE_DELETED && holder->alive))
                return;
        if (present != 0 && !(S_ISDIR(present) && S_ISDIR(holder->mode)))
                return;
        if (S_ISDIR(holder->mode) && !holder_can_be_entered(search->rows, holder))
                return;

        if (S_ISDIR(holder->mode))
                ARRAY_APPEND(&search->folders, index);
        if (former_names_get(search->rows, &holder->loss, &former))
                ARRAY_APPEND(&search->deletions, (struct deletion){ index, holder->loss.commit, former.ctime,
                                                                    checksum(0, bytes_of_string(former.client)) });
}

static uint32_t mode_at(struct rows *rows, const struct name_loss *loss) {
        struct inode inode;
        struct bytes value;

        if (!records_get(rows, &(struct record_key){ loss->folder, RECORD_ENTRY, loss->position }, &value))
                return 0;
        return records_get_inode(rows, record_entry(value).child, &inode) ? inode.mode : 0;
}

static void search_former(struct search *search, size_t parent, struct object_id folder) {
        struct row_scan scan = former_holders_in_folder(search->rows, folder);
        struct name_loss next;

        for (bool more = former_holders_next(search->rows, &scan, &next); more;) {
                struct holder holder = { next, parent };

                more = former_holders_next(search->rows, &scan, &next);
                if ((more && next.position == holder.loss.position) || !holder_describe(search->rows, &holder))
                        continue;
                ARRAY_APPEND(&search->holders->all, holder);
                consider_former(search, search->holders->all.count - 1, mode_at(search->rows, &holder.loss));
        }
}

static void search_present(struct search *search, size_t parent, struct object_id folder) {
        struct row_scan scan = records_of_kind(search->rows, folder, RECORD_ENTRY, 0);
        struct record record;

        while (records_next(search->rows, &scan, &record)) {
                struct holder holder = { { record_entry(record.value).child, STILL_HELD, folder, record.key.position },
                                         parent };

                if (holder_describe(search->rows, &holder) && holder_can_be_entered(search->rows, &holder)) {
                        ARRAY_APPEND(&search->folders, search->holders->all.count);
                        ARRAY_APPEND(&search->holders->all, holder);
                }
        }
}

static void search_path(struct search *search) {
        const struct holders *holders = search->holders;
        size_t end = holders->all.count;
        uint32_t present = 0;

        if (end > holders->first && holders->all.items[end - 1].loss.commit == STILL_HELD) {
                present = holders->all.items[--end].mode;
                if (S_ISDIR(present))
                        ARRAY_APPEND(&search->folders, end);
        }
        if (end > holders->first)
                consider_former(search, end - 1, present);

        for (size_t i = 0; i < search->folders.count; i++) {
                size_t index = search->folders.items[i];
                struct object_id folder = holders->all.items[index].loss.object;

                search_former(search, index, folder);
                search_present(search, index, folder);
        }
}

static int compare_newest_first(const void *left, const void *right) {
        const struct deletion *a = left, *b = right;

        if (a->commit != b->commit)
                return a->commit > b->commit ? -1 : 1;
        if (a->ctime.seconds != b->ctime.seconds)
                return a->ctime.seconds > b->ctime.seconds ? -1 : 1;
        return (a->holder > b->holder) - (a->holder < b->holder);
}

static bool is_long_before(struct timestamp earlier, struct timestamp later) {
        return earlier.seconds < later.seconds &&
               (uint64_t) later.seconds - (uint64_t) earlier.seconds > DELETION_PAUSE_MAX_SECONDS;
}

static void choose_with_folders(const struct holders *holders, size_t index, bool chosen[]) {
        for (; !chosen[index]; index = holders->all.items[index].parent)
                chosen[index] = true;
}

static void list_chosen(const struct holders *holders, const bool chosen[], struct investigation *investigation) {
        for (size_t i = 0; i < holders->all.count; i++)
                if (chosen[i] && holders->all.items[i].loss.commit != STILL_HELD)
                        ARRAY_APPEND(&investigation->revivals, holders->all.items[i].loss);
}

void deletions_plan(struct rows *rows, struct holders *holders, struct investigation *investigation) {
        struct search search = { rows, holders };

        search_path(&search);
        if (search.deletions.count > 0)
                qsort(search.deletions.items, search.deletions.count, sizeof(struct deletion), compare_newest_first);

        CLEANUP(free) bool *chosen = memory_zeroed(holders->all.count, sizeof(bool));
        const struct deletion *later = search.deletions.items;
        ARRAY_FOREACH (deletion, &search.deletions) {
                if (deletion->client != later->client)
                        continue;
                if (is_long_before(deletion->ctime, later->ctime))
                        break;
                choose_with_folders(holders, deletion->holder, chosen);
                later = deletion;
        }

        list_chosen(holders, chosen, investigation);
        free(search.folders.items);
        free(search.deletions.items);
}

void deletions_plan_way(const struct holders *holders, size_t holder, struct investigation *investigation) {
        CLEANUP(free) bool *chosen = memory_zeroed(holders->all.count, sizeof(bool));

        choose_with_folders(holders, holders->all.items[holder].parent, chosen);
        list_chosen(holders, chosen, investigation);
}
