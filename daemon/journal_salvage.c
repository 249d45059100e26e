#include "daemon/journal_salvage.h"

#include <errno.h>
#include <sys/stat.h>

#include "common/crypto.h"
#include "common/kv_buffer.h"
#include "daemon/segments.h"

/* An inode change and two extents take less. */
#define STAND_IN_SIZE_MAX KIB

/* A file's inode, as the last call so far has left it. */
struct image {
        struct inode inode;
        bool known, in_group, finished;
        size_t call; /* if in_group */
};

struct salvage {
        struct entry_group *group;
        struct losses *losses;
        struct kv *images;
        size_t size; /* of the group's changes */

        bool followed; /* a later transaction has been met */
        bool several;  /* and is not the next one */
        struct version id;

        /* What is being read. */
        struct version version; /* that VERSION_SELF stands for, before the group */
        size_t call;
        struct listed_call *gap; /* the last lost call so far */
};

typedef void (*file_visitor)(struct salvage *salvage, struct object_id file, const struct inode_change *change);

static void visit_files(struct salvage *salvage, struct bytes changes, file_visitor visit) {
        for (struct reader reader = reader_of(changes); reader_more(&reader);) {
                struct change change = read_change(&reader);
                if (change.kind == CHANGE_INODE && S_ISREG(change.inode.after.mode))
                        visit(salvage, change.object, &change.inode);
        }
}

static struct image get_image(struct salvage *salvage, struct object_id file) {
        struct image image = { 0 };
        struct bytes stored;

        if (kv_get(salvage->images, bytes_of(&file, sizeof(file)), &stored) > 0)
                memcpy(&image, stored.data, sizeof(image));
        return image;
}

static void put_image(struct salvage *salvage, struct object_id file, const struct image *image) {
        (void) kv_put(salvage->images, bytes_of(&file, sizeof(file)), bytes_of(image, sizeof(*image)));
}

static void stand_in(struct salvage *salvage, struct object_id file, const struct image *last,
                     const struct inode *next) {
        struct listed_call *gap = salvage->gap;
        struct inode_change change = { .before = last->known ? last->inode : *next, .after = *next };
        struct extent lost = { 0, next->size, EXTENT_LOST };
        struct extent beyond = { next->size, FILE_SIZE_MAX - next->size, EXTENT_HOLE };

        ARRAY_APPEND(&salvage->losses->list, (struct loss){ LOSS_OF_CALLS, file, .length = next->size });
        if (salvage->size + STAND_IN_SIZE_MAX > TRANSACTION_SIZE_MAX)
                return;

        /* A version that the server does not know makes it keep what it has, and put this beside it. */
        if (!last->known)
                change.before.data_version = change.before.meta_version = VERSION_NONE;
        change.after.data_version = change.after.meta_version = VERSION_SELF;

        write_change(&gap->stand_in, &(struct change){ CHANGE_INODE, file, .inode = change });
        if (lost.length > 0)
                write_change(&gap->stand_in, &(struct change){ CHANGE_EXTENT, file, .extent = lost });
        if (beyond.length > 0)
                write_change(&gap->stand_in, &(struct change){ CHANGE_EXTENT, file, .extent = beyond });
        salvage->size += gap->stand_in.size - gap->changes.size;
        gap->changes = writer_bytes(&gap->stand_in);
}

/* For a file that the group has written, by the evidence of next. */
static bool chain_is_broken(const struct salvage *salvage, const struct image *last, const struct inode *next) {
        if (!salvage->gap || (last->in_group && &salvage->group->calls.items[last->call] > salvage->gap))
                return false;
        return !last->in_group || !version_equal(last->inode.data_version, VERSION_SELF) ||
               last->inode.size != next->size || !timestamp_equal(last->inode.mtime, next->mtime) ||
               !timestamp_equal(last->inode.ctime, next->ctime);
}

static void note_earlier(struct salvage *salvage, struct object_id file, const struct inode_change *change) {
        struct image image = { change->after, .known = true };

        image.inode.meta_version = salvage->version;
        if (version_equal(image.inode.data_version, VERSION_SELF))
                image.inode.data_version = salvage->version;
        put_image(salvage, file, &image);
}

static void check_own(struct salvage *salvage, struct object_id file, const struct inode_change *change) {
        struct image last = get_image(salvage, file);

        if (!change->created && version_equal(change->before.data_version, VERSION_SELF) &&
            chain_is_broken(salvage, &last, &change->before))
                stand_in(salvage, file, &last, &change->before);
        put_image(salvage, file,
                  &(struct image){ change->after, .known = true, .in_group = true, .call = salvage->call });
}

static void check_later(struct salvage *salvage, struct object_id file, const struct inode_change *change) {
        struct image last = get_image(salvage, file);
        struct version version = change->before.data_version;

        if (last.finished)
                return;
        put_image(salvage, file, &(struct image){ .finished = true });
        if (change->created || version_equal(version, VERSION_SELF))
                return;

        /* Of several lost transactions only the last one's id is known. */
        if (version_equal(version, salvage->id) ? chain_is_broken(salvage, &last, &change->before)
                                                : salvage->several && salvage->gap && last.known &&
                                                          !version_equal(version, last.inode.data_version))
                stand_in(salvage, file, &last, &change->before);
}

static void suspect(struct salvage *salvage, struct object_id file, const struct inode_change *change) {
        if (change->after.links > 0)
                ARRAY_APPEND(&salvage->losses->list, (struct loss){ LOSS_OF_CALLS, file });
}

/* A lost call that leaves no trace was most likely about the same file as the one before it. */
static void check_group(struct salvage *salvage) {
        struct entry_group *group = salvage->group;

        ARRAY_FOREACH (call, &group->calls)
                salvage->size += call->changes.size;
        ARRAY_FOREACH (call, &group->calls) {
                salvage->call = (size_t) (call - group->calls.items);
                if (call->found) {
                        visit_files(salvage, call->changes, check_own);
                        continue;
                }
                if (salvage->call > 0 && call[-1].found)
                        visit_files(salvage, call[-1].changes, suspect);
                salvage->gap = call;
        }
}

static bool calls_give_id(const struct entry_group *group, struct version id) {
        SCOPED(writer_release) struct writer checksums = { 0 };

        ARRAY_FOREACH (call, &group->calls)
                write_u64(&checksums, call->checksum);
        return version_equal(version_after(group->predecessor, writer_bytes(&checksums)), id);
}

static void meet_successor(struct salvage *salvage, const struct entry_group *successor) {
        struct entry_group *group = salvage->group;

        salvage->followed = true;
        salvage->id = group->seal ? group->seal->id : successor->predecessor;
        salvage->several = !group->seal && successor->sequence > group->sequence + 1;
        if (!group->seal && !calls_give_id(group, salvage->id)) {
                ARRAY_APPEND(&group->calls, (struct listed_call){ 0 });
                group->lost++;
        }
        check_group(salvage);
}

static void read_group(struct salvage *salvage, const struct entry_group *other) {
        bool later = other->sequence > salvage->group->sequence;

        if (later && !salvage->followed)
                meet_successor(salvage, other);
        salvage->version = other->seal ? other->seal->id : VERSION_NONE;
        ARRAY_FOREACH (call, &other->calls)
                visit_files(salvage, call->changes, later ? check_later : note_earlier);
}

/* All that lies between the transaction's neighbours, as the data of the lost calls is there too. */
static void keep_remains(struct salvage *salvage, struct pack *pack, const struct survey *survey,
                         struct losses *remains) {
        struct stretch between = { PACK_HEADER_SIZE, pack_size(pack) };
        bool harmed = false;

        ARRAY_FOREACH (each, &survey->entries) {
                if (each->entry.sequence < salvage->group->sequence)
                        between.offset = each->end;
                if (each->entry.sequence > salvage->group->sequence)
                        between.end = MIN(between.end, each->offset);
        }
        ARRAY_FOREACH (each, &survey->damage)
                harmed |= each->offset < between.end && each->end > between.offset;
        if (harmed)
                ARRAY_APPEND(&remains->list,
                             (struct loss){ LOSS_OF_CALLS,
                                            .remains = loss_read_remains(pack, between.offset, between.end) });
}

static int read_segment(struct salvage *salvage, struct disk *disk, uint64_t number, struct losses *remains) {
        CLEANUP(pack_unref) struct pack *pack = NULL;
        SCOPED(survey_release) struct survey survey = { 0 };
        SCOPED(entry_group_release) struct entry_group other = { 0 };

        int r = segment_open_pack(disk, number, &pack);
        if (r >= 0)
                r = survey_add(&survey, pack, PACK_HEADER_SIZE, pack_size(pack), false);
        if (r < 0)
                return segment_is_lost(r) ? 0 : r;

        keep_remains(salvage, pack, &survey, remains);
        while (survey_next_group(&survey, &other))
                if (other.sequence != salvage->group->sequence)
                        read_group(salvage, &other);
        return 0;
}

int journal_salvage(struct disk *disk, struct entry_group *group, struct losses *losses) {
        CLEANUP(kv_buffer_free) struct kv_buffer *images = kv_buffer_new(NULL);
        SCOPED(losses_release) struct losses remains = { 0 };
        struct salvage salvage = { group, losses, kv_buffer_view(images) };
        CLEANUP(free) uint64_t *numbers = NULL;
        size_t count = 0;

        int r = segments_list(disk, &numbers, &count);
        for (size_t i = 0; r >= 0 && i < count; i++)
                r = read_segment(&salvage, disk, numbers[i], &remains);
        if (r < 0)
                return r;
        if (!salvage.followed)
                check_group(&salvage);

        if (group->lost > 0 && remains.list.count == 0)
                ARRAY_APPEND(&remains.list, (struct loss){ LOSS_OF_CALLS, .offset = group->sequence });
        if (group->lost > 0)
                losses_move(&remains, losses);
        return 0;
}
