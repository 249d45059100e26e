/* A commit in the making. Its changes lie in a buffer over the store, so one that is abandoned leaves no trace. The
 * objects that it works on are held in memory, and their inodes are written once, at the end. */
#pragma once

#include <sys/stat.h>
#include <uthash.h>

#include "common/kv_buffer.h"
#include "server/blobs.h"
#include "server/place.h"
#include "server/volumes.h"

/* What a commit takes from the world, besides the store and the transaction. */
struct commit_setting {
        const char *client;
        struct timestamp time;
        uint64_t seed; /* random */
        struct blob_store *blobs;
        struct public_key key; /* the client's */
        bool full;             /* there is room only for transactions that delete */
};

struct draft_object {
        struct object_id id;
        struct inode inode; /* but for links */
        uint32_t names;     /* entries that name it; the root has one */
        uint32_t subfolders;
        uint32_t awaited; /* names that the transaction has yet to give it */
        bool is_new, changed;
        bool was_deleted; /* before this commit */
        bool lost_name;   /* in this commit */
        bool gained_name; /* likewise */
        bool timed;       /* the client has set its times to go with its new entries */
        bool climbed;     /* a mark for a walk towards the root */
        /* Of one that has no names; see draft_last_name(). */
        struct place last_name;
        bool replaced; /* another object took that name from it */
        UT_hash_handle hh;
};

struct draft {
        struct rows rows;    /* with the changes */
        struct rows *stored; /* without them */
        struct kv_buffer *buffer;
        struct commit_setting setting;
        struct volume_keys keys;
        struct volume_state state; /* before the commit */
        struct version transaction;
        bool novel; /* as that is */
        bool invalid;

        struct draft_object *objects;
        struct draft_object stand_in;
        ARRAY(struct record_key) touched;
        ARRAY(struct record_key) vacated; /* entries that were removed, though they may be back */
        uint64_t draws;
        uint64_t conflicts, ended_conflicts; /* in this commit */
        unsigned last_copy_number;
        uint64_t compared; /* bytes of chunks that were read to compare contents */
};

void draft_init(struct draft *draft, struct rows *stored, const struct commit_setting *setting,
                struct version transaction);
void draft_release(struct draft *draft);

static inline uint64_t draft_commit_number(const struct draft *draft) {
        return draft->state.head.commit + 1;
}

/* Marks the transaction as one that no correct client sends, unless condition holds, and fails the rows. Gives whether
 * all is still well. */
bool draft_require(struct draft *draft, bool condition);

/* NULL if there is no such object. */
struct draft_object *draft_find(struct draft *draft, struct object_id id);
/* Of an object that the store itself has named. If it cannot be had the rows fail, and the result stands in for the
 * root, so that every walk ends. */
struct draft_object *draft_get(struct draft *draft, struct object_id id);
/* Makes an object with no names and no content. id is not in use. */
struct draft_object *draft_create(struct draft *draft, struct object_id id, const struct inode *inode);
struct object_id draft_unused_id(struct draft *draft);

/* Of an object that had a name once, and has none now. Also sets object->replaced. */
struct place draft_last_name(struct draft *draft, struct draft_object *object);

/* Every change of a record goes through one of these. A touch announces one that the caller makes itself. */
void draft_put(struct draft *draft, const struct record_key *key, struct bytes value);
void draft_remove(struct draft *draft, const struct record_key *key);
void draft_touch(struct draft *draft, const struct record_key *key);

/* Writes the inodes, logs the commit, and makes it the volume's head: all still within the buffer. */
void draft_finish(struct draft *draft);

static inline bool is_folder(const struct draft_object *object) {
        return S_ISDIR(object->inode.mode);
}
