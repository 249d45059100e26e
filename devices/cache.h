/* A device that keeps chunks in packs and metadata in a log, with an index in the home that can be rebuilt from them.
 * It holds the only copy of nothing: whatever is damaged is dropped. One is in the home; the others are on media that
 * may vanish, hang or lie, and are encrypted. Loop thread only. */
#pragma once

#include "common/loop.h"
#include "common/media.h"
#include "devices/charter.h"
#include "devices/device.h"

/* Opening, in devices/cache_open.c */

struct cache_options {
        struct loop *loop;
        struct disk *disk;  /* outlives the device */
        const char *folder; /* on the disk; made if it is missing */
        const char *name;
        struct volume_id volume;
        uint64_t size;
        uint64_t keep_free;            /* it also evicts while the disk has less than this free */
        const struct charter *charter; /* its policy and rules; or NULL */
};

/* The cache in the home. May block. Logs why it failed. */
int cache_open(const struct cache_options *options, struct device **ret);

/* A device outside the home. */
struct cache_site {
        struct loop *loop;
        struct disk *home; /* outlives the device */
        struct media *media;
        struct volume_id volume;
        const struct volume_keys *keys;
        const char *path;
        struct device_id device;
};

/* Brings this machine's index up to what the medium holds, on the cache's writer; until done, the device may only be
 * closed. An earlier device of the same id must be idle. */
struct device *cache_attach(const struct cache_site *site, const struct charter *charter,
                            void (*done)(void *context, int result), void *context);
/* Its records as this machine last saw them, as of a device that has been detached. May block. */
int cache_open_index(const struct cache_site *site, const struct charter *charter, struct device **ret);
/* Of a device that is closed. May block. */
int cache_remove_index(struct disk *home, struct device_id device);

/* In use, in devices/cache.c */

enum cache_event {
        CACHE_WENT_IDLE = 1 << 0, /* after it was detached */
        CACHE_VANISHED = 1 << 1,  /* its path no longer leads to it */
        CACHE_RECOVERED = 1 << 2, /* a write has ended that was given up on */
        CACHE_LOST_CHUNK = 1 << 3,
        CACHE_LOST_RECORDS = 1 << 4, /* other than by a batch or by eviction */
};

/* told gets a mask of enum cache_event, never from inside a call to the device. It may close it. */
void cache_observe(struct device *device, void (*told)(void *context, unsigned events), void *context);

/* Ends its requests with -ECANCELED, and starts nothing more on its medium. Its records can still be read, and learn in
 * memory. */
void cache_detach(struct device *device);
/* Whether nothing is under way or open on its medium. Closing it then does not block. */
bool cache_is_idle(const struct device *device);

/* Takes effect, and reaches the medium, with the next burst. The size must be set. */
void cache_set_charter(struct device *device, const struct charter *charter);
/* Notes that a chunk was read again. True if that is news, which the next burst stores. */
bool cache_note_use(struct device *device, const struct chunk_id *id);
/* Whether a burst would store anything, even with no record, or could show that the medium has recovered. */
bool cache_has_unwritten(const struct device *device);

struct cache_condition {
        bool hangs;        /* a read or a write has been given up on, and has not ended yet */
        int read_error;    /* of the medium as a whole, at the last read, unless a burst has followed; or 0 */
        int write_error;   /* why the medium has not taken all of the last burst, or still would not; or 0 */
        bool crowded;      /* that has left chunks out for lack of room */
        uint64_t reach;    /* the largest size that its disk would allow */
        uint64_t capacity; /* for chunks, if it held nothing else */
};

struct cache_condition cache_condition(const struct device *device);
/* Of its capacity. */
uint64_t cache_room_for_chunk(uint32_t size);
/* The least size with so much capacity, if it had no metadata. */
uint64_t cache_size_for_room(uint64_t room);

/* The memory of what it has learned since its last burst began; 0 while bursts fail, as another would not help. */
size_t cache_waiting_size(const struct device *device);

/* The commit at which it last lost records that it had learned. */
uint64_t cache_whole_since(const struct device *device);
/* It lacks records that it is relied on to have, which counts as a loss at its cursor. */
void cache_note_lack(struct device *device);
/* Nothing that it has lost so far was of any account. */
void cache_disregard_losses(struct device *device);

/* Whether it has every record from first up to the position last. */
bool cache_covers(struct device *device, const struct record_key *first, uint64_t last);
/* False only if it knows nothing of these kinds of an object's records, and a replay of its log would not either. */
bool cache_may_know(struct device *device, struct object_id object, enum record_kind first, enum record_kind last);
/* The first object after this one of which it may know anything, or OBJECT_NONE. */
struct object_id cache_next_object(struct device *device, struct object_id after);
/* As cache_records_export(), for two caches at the same cursor. An index that fails gives nothing. */
bool cache_export(struct device *source, struct device *target, struct record_key *next, enum record_kind last,
                  size_t limit, struct writer *items);
