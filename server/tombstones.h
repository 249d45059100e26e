/* Where a purged file was, for as long as a device has not heard of its deletion: an offline edit comes back there. */
#pragma once

#include "server/place.h"
#include "server/rows.h"

struct tombstone {
        struct place place;
        uint64_t deleted; /* the commit */
};

void tombstones_put(struct rows *rows, struct object_id object, const struct tombstone *tombstone);
bool tombstones_get(struct rows *rows, struct object_id object, struct tombstone *ret);
void tombstones_remove(struct rows *rows, struct object_id object);
