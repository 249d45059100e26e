/* What damage to the journal has cost, from where that is found to where it can be reported. For any thread. */
#pragma once

#include "common/extent.h"
#include "common/pack.h"

enum loss_kind {
        LOSS_OF_DATA,
        LOSS_OF_CALLS,
        LOSS_BY_TEAR, /* of calls that are not known to have been synced */
};

struct loss {
        enum loss_kind kind;
        struct object_id object; /* OBJECT_NONE if it is not known */
        char *name;              /* if set, the file has this name in the folder object */
        uint64_t offset, length; /* what reads as EIO now; may be empty */
        struct payload *remains; /* may be NULL */
};

/* Empty when zeroed. It owns what its items point to. */
struct losses {
        ARRAY(struct loss) list;
};

void loss_release(struct loss *loss);
void losses_release(struct losses *losses);
void losses_move(struct losses *from, struct losses *to);

/* As much of [from, to) as pack has, unverified; or NULL. pack may be NULL. May block. */
struct payload *loss_read_remains(struct pack *pack, uint32_t from, uint32_t to);
/* Of the whole record that an EXTENT_JOURNAL of file names, so that it is the same for all who meet it. May block. */
struct loss loss_of_data(struct pack *pack, struct object_id file, const struct extent *extent);
