#include "daemon/disk_room.h"

#include <errno.h>

/* Writers stop at the reserve. It is for deletes, seals, and the indexes. */
#define RESERVE_DIVISOR 16
#define RESERVE_MAX (64 * MIB)
/* Other programs respect no reserve, so a little is also held as a file, and given up when they have taken the rest. */
#define BALLAST_SIZE (256 * KIB)
/* How much may be appended before the disk is asked again. */
#define CREDIT_MAX (2 * MIB)
/* A smaller segment is not worth ending early. */
#define SEGMENT_WORTH_FREEING (256 * KIB)
/* How long it stays true that nothing can be freed, while nothing here changes. */
#define VERDICT_LIFETIME SECOND

struct standing {
        uint64_t retired, oldest_segment, cache_used;
};

struct disk_room {
        struct disk_room_options options;
        uint64_t reserve, credit;
        bool has_ballast, exhausted;

        struct standing squeezed; /* how things stood at the last attempt to make room */
        usec_t squeezed_until;
        struct waiter cache_shrunk;
        struct wait_list writers;
        struct timer review;
};

static uint64_t reserve_of(const struct disk_space *space) {
        return MIN(space->total / RESERVE_DIVISOR, RESERVE_MAX);
}

uint64_t disk_room_wanted(struct disk *disk) {
        struct disk_space space;

        if (disk_space(disk, &space) < 0)
                return 0;
        return reserve_of(&space) + MIN(2 * reserve_of(&space), PACK_SIZE_TARGET);
}

static void make_ballast(struct disk_room *room) {
        CLEANUP(file_close) struct file *file = NULL;
        uint64_t size = 0;

        int r = disk_open(room->options.disk, JOURNAL_RESERVE_PATH, FILE_UPDATE, &file);
        if (r == -ENOENT)
                r = disk_open(room->options.disk, JOURNAL_RESERVE_PATH, FILE_CREATE, &file);
        if (r >= 0 && file_size(file, &size) >= 0 && size < BALLAST_SIZE) {
                /* Random, as zeros take no room on a disk that compresses. */
                CLEANUP(free) uint8_t *noise = memory_allocate(BALLAST_SIZE);
                loop_random(room->options.loop, noise, BALLAST_SIZE);
                (void) file_write(file, 0, &(struct bytes){ noise, BALLAST_SIZE }, 1);
        }
        room->has_ballast = true;
}

/* A disk that cannot say is taken to have room: the write itself will tell. */
static uint64_t measure(struct disk_room *room) {
        struct disk_space space;

        if (disk_space(room->options.disk, &space) < 0 || space.total == 0)
                return UINT64_MAX;
        room->reserve = reserve_of(&space);

        if (space.available < BALLAST_SIZE && disk_remove(room->options.disk, JOURNAL_RESERVE_PATH) >= 0) {
                room->has_ballast = false;
                space.available += BALLAST_SIZE;
        } else if (!room->has_ballast && space.available > room->reserve + 2 * BALLAST_SIZE) {
                make_ballast(room);
                space.available -= BALLAST_SIZE;
        }
        return space.available;
}

int disk_room_claim(struct disk_room *room, size_t size, bool adds) {
        if (room->credit < size) {
                uint64_t available = measure(room);
                room->credit = MIN(available - MIN(available, room->reserve), CREDIT_MAX);
        }
        if (room->credit < size)
                return adds ? -ENOSPC : 0;

        room->credit -= size;
        room->exhausted = false;
        return 0;
}

static struct standing standing_now(const struct disk_room *room) {
        struct device *local = room->options.devices->slots[SLOT_LOCAL].device;
        const struct segment *oldest = TAILQ_FIRST(&journal_segments(room->options.journal)->list);

        while (oldest->state == SEGMENT_GONE)
                oldest = TAILQ_NEXT(oldest, link);
        return (struct standing){ journal_retired_sequence(room->options.journal), oldest->number,
                                  local->operations->usage(local).used };
}

static bool server_is_taking_work(const struct disk_room *room) {
        struct journal *journal = room->options.journal;
        struct device *server = device_set_server(room->options.devices);

        return journal_retired_sequence(journal) < journal_newest_sequence(journal) &&
               server->operations->is_usable(server) && !uploader_trouble(room->options.uploader);
}

/* Sets all in motion that can free space. The cache evicts what it must with any burst, even an empty one. */
static void squeeze(struct disk_room *room) {
        struct journal *journal = room->options.journal;
        struct write_queue *queue = device_set_local_queue(room->options.devices);

        (void) measure(room);
        if (!journal_finished_segment(journal, UINT64_MAX))
                (void) journal_end_segment(journal, SEGMENT_WORTH_FREEING);
        if (server_is_taking_work(room))
                uploader_hurry(room->options.uploader);

        room->squeezed = standing_now(room);
        room->squeezed_until = loop_now(room->options.loop) + VERDICT_LIFETIME;
        settler_pass_segments(room->options.settler);
        write_queue_force(queue);
        /* A seal that has failed above has led here too. */
        waiter_cancel(&room->cache_shrunk);
        write_queue_await(queue, &room->cache_shrunk);
}

/* Not while nothing has changed since the last time: on a disk that fails, each attempt would lead to the next. */
static bool is_worth_squeezing(const struct disk_room *room) {
        struct standing now = standing_now(room);

        return !room->cache_shrunk.list &&
               (now.retired != room->squeezed.retired || now.oldest_segment != room->squeezed.oldest_segment ||
                now.cache_used < room->squeezed.cache_used || loop_now(room->options.loop) >= room->squeezed_until);
}

int disk_room_await(struct disk_room *room, struct waiter *waiter) {
        room->credit = 0;
        if (is_worth_squeezing(room))
                squeeze(room);

        room->exhausted =
                !room->cache_shrunk.list && !server_is_taking_work(room) && settler_is_idle(room->options.settler);
        if (room->exhausted)
                return -ENOSPC;
        wait_list_add(&room->writers, waiter);
        return 0;
}

void disk_room_reconsider(struct disk_room *room) {
        if (!wait_list_is_empty(&room->writers))
                timer_start_within(&room->review, 0);
        /* It may be the journal's own seal that has met a full disk. */
        else if (uploader_trouble(room->options.uploader) && measure(room) < room->reserve && is_worth_squeezing(room))
                squeeze(room);
}

bool disk_room_is_exhausted(const struct disk_room *room) {
        struct disk_space space;

        /* Another program may have freed space since a change was last refused. */
        return room->exhausted &&
               (disk_space(room->options.disk, &space) < 0 || space.available < reserve_of(&space) + CREDIT_MAX);
}

static void on_review(void *context) {
        wait_list_wake(&((struct disk_room *) context)->writers, 0);
}

static void on_cache_shrunk(struct waiter *waiter, int result) {
        struct disk_room *room = CONTAINER_OF(waiter, struct disk_room, cache_shrunk);
        (void) result;

        room->squeezed_until = loop_now(room->options.loop) + VERDICT_LIFETIME;
        timer_start_within(&room->review, 0);
}

struct disk_room *disk_room_new(const struct disk_room_options *options) {
        struct disk_room *room = NEW(struct disk_room);
        *room = (struct disk_room){ .options = *options, .cache_shrunk = { on_cache_shrunk } };
        wait_list_init(&room->writers);
        timer_init(&room->review, options->loop, on_review, room);
        return room;
}

void disk_room_free(struct disk_room *room) {
        waiter_cancel(&room->cache_shrunk);
        timer_stop(&room->review);
        free(room);
}
