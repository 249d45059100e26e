/* Files' extents in a key-value view, where a new one replaces whatever it covers. Each carries a tag for its owner. */
#pragma once

#include "common/extent.h"
#include "common/kv.h"

struct tagged_extent {
        struct extent extent;
        uint64_t tag;
};

/* Extents are kept under their record keys. Each value starts with its tag, as write_u64() writes it. */
int extent_map_decode(struct bytes value, struct tagged_extent *ret);

/* 1 and the first extent of object that ends after offset, or 0. */
int extent_map_next(struct kv *map, struct object_id object, uint64_t offset, struct tagged_extent *ret);

/* 1 if that cut off the end of an extent, whose start then has a new key and is given in ret_moved; else 0. */
int extent_map_paint(struct kv *map, struct object_id object, const struct tagged_extent *painted,
                     struct tagged_extent *ret_moved);
