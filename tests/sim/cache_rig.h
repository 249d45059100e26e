/* One cache device, with no daemon around it. */
#pragma once

#include "devices/cache.h"
#include "devices/cache_probe.h"
#include "tests/sim/virtual_disk.h"
#include "tests/sim/virtual_loop.h"
#include "tests/support/test.h"

#define CHUNK_SIZE (20 * KIB)
#define OBJECTS 8
#define COMMITS_MAX 400

/* A cache on a virtual machine, and a volume whose objects have one record each: a link, whose folder tells
 * the commit that last changed it. */
struct rig {
        struct scheduler *scheduler;
        struct virtual_loop *loop;
        struct virtual_disk *medium;
        struct disk *disk;
        struct device *cache;
        uint64_t size;
        uint32_t volume;
        struct charter charter;

        struct media media;
        struct virtual_disk *stick; /* if the cache is on one; not the rig's to free */

        uint64_t commit;
        uint8_t changed_by[COMMITS_MAX + 1]; /* the object, for each commit */

        struct write_budget budget;
        ARRAY(struct write_record *) queued, writing;
        struct write_burst burst;
        bool idle;
        int result;
};

struct reading {
        struct chunk_read read;
        bool done;
        int result;
};

struct rig *rig_new(uint64_t seed, uint64_t size);
void rig_free(struct rig *rig);
DEFINE_CLEANUP(struct rig *, rig_free)

int rig_try_open(struct rig *rig);
void rig_close_cache(struct rig *rig);
void rig_reopen(struct rig *rig);
void rig_reopen_without_index(struct rig *rig);
void rig_settle(struct rig *rig);
void rig_start_flush(struct rig *rig);
int rig_flush(struct rig *rig);
uint64_t rig_commit_of(struct rig *rig);
void rig_learn(struct rig *rig, uint64_t from, uint64_t object, bool cover);
void rig_fetch(struct rig *rig, uint64_t object);
void rig_change(struct rig *rig, uint64_t object);
/* Whether the cache has the object. What it has must be true at its cursor. */
bool rig_knows(struct rig *rig, uint64_t object);
void rig_fill(struct rig *rig, uint8_t number);
/* Holds the chunk as written bytes that were gathered afterwards; with number 0, only the bytes. */
void rig_hand_over_segment(struct rig *rig, uint8_t number);
void rig_start_read(struct rig *rig, uint8_t number, struct reading *reading);
int rig_read_chunk(struct rig *rig, uint8_t number);
bool rig_may_hold(struct rig *rig, uint8_t number);
uint64_t rig_used(struct rig *rig);
int rig_count_files(struct rig *rig, const char *folder);
/* Objects 1 and 2 at commit 2; chunk 1 first in the first pack, and chunk 2 in a segment. */
struct rig *stocked_rig(uint64_t seed, uint64_t size);
void assert_stocked(struct rig *rig);

/* Another machine, whose cache is the device on a stick; that is made if there is none. */
struct rig *rig_new_with_stick(uint64_t seed, uint64_t size, struct virtual_disk *stick);
int rig_probe(struct rig *rig, enum probe_task task);
/* Teaches it a file in the root, made of count chunks from the number first on. Its id is beyond OBJECTS. */
void rig_learn_file(struct rig *rig, uint64_t object, uint8_t first, unsigned count);
void rig_pin(struct rig *rig, uint64_t object);
/* As a reader does who finds it there. */
void rig_use(struct rig *rig, uint8_t number);
