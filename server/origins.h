/* When a state of an object came to be, and whether a client brought it back from commits that the server had lost.
 * That decides whether a state from those commits may take its place. */
#pragma once

#include "server/draft.h"

enum origin_aspect {
        ORIGIN_CONTENT = 1, /* by data version */
        ORIGIN_ATTRIBUTES,  /* by meta version; names too */
        ORIGIN_FURTHEST,    /* by no version: the latest content that has been brought back whole */
};

struct origin {
        uint64_t commit;
        uint64_t rank;       /* how far the client had followed the lost commits; 0 if the state is not from those */
        struct version lost; /* the meta version that the state had there */
        bool whole;
};

/* Zeros for a version that the volume has never seen. */
struct origin origin_get(struct draft *draft, struct object_id object, enum origin_aspect aspect,
                         struct version version);
void origin_put(struct draft *draft, struct object_id object, enum origin_aspect aspect, struct version version,
                const struct origin *origin);

/* Of the attributes and names that an object has in the draft. */
struct origin origin_of_attributes(struct draft *draft, const struct draft_object *object);
/* Before draft_finish(): an object that the draft has merely touched keeps its origin under its new meta version. */
void origins_carry_over(struct draft *draft);
