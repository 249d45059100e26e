/* An inode with unsent changes, and what it rests on. */
#pragma once

#include "daemon/inode_aspects.h"

/* The tag of what is in no transaction: changes to a file that has no name any more. */
#define SEQUENCE_NONE 0
/* Clients leave this bit clear in the ids that they give to objects. An orphan's id has it. */
#define PRIVATE_ID_BIT ((uint64_t) 1 << 63)

struct overlay_inode {
        struct inode inode;
        unsigned own; /* the aspects that this machine has set; the others follow the committed inode */
        uint64_t set_by[ASPECT_COUNT]; /* the last transaction that set each of those */
        uint64_t sequence;             /* the last that touched the object at all */
        struct object_id base;         /* the committed object underneath; none if the server has not made it yet */
        struct version base_version;   /* the data version of base on which the overlay's extents lie */
        uint64_t base_sequence;        /* what transactions before this one wrote is no longer underneath */
        struct object_id former_id;    /* of an orphan, which has been moved to an id of its own */
        bool unlinked;                 /* this machine took its last name */
};

/* A replay also brings back transactions that had been retired, and a later change may rest on what another machine did
 * after them. True if it rests on other data than the overlay has: the extents must then go, as they had gone. */
bool overlay_inode_catch_up(struct overlay_inode *state, struct object_id object, const struct inode_change *change,
                            uint64_t sequence);
void overlay_inode_apply(struct overlay_inode *state, const struct inode_change *change, uint64_t sequence);
void overlay_inode_claim(struct overlay_inode *state, unsigned aspects, uint64_t sequence);
/* Gives up the aspects that no transaction after sequence has set, but for those in kept. */
void overlay_inode_release(struct overlay_inode *state, uint64_t sequence, unsigned kept);
uint64_t overlay_inode_data_sequence(const struct overlay_inode *state);
