/* Finds what a client means by an object and a data version, which conflicts may have sent elsewhere. */
#pragma once

#include "server/draft.h"

struct base {
        struct draft_object *object; /* NULL if the volume has none */
        struct version version;      /* of object; it may have been superseded or collected since */
        struct forward route;        /* the stored forward that led to object, if its kind is set */
};

struct base base_find(struct draft *draft, struct object_id id, struct version version);

/* Stands for a version as the draft's client has supplied it. That lacks what the client has overwritten, so it is no
 * base for another's edits. */
struct version base_supplied_version(const struct draft *draft, struct version version);
