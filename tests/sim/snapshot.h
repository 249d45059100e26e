/* An ordered map that is copied in constant time: copies share whatever neither has changed. NULL is the empty one. */
#pragma once

#include "common/kv.h"

struct snapshot;

struct snapshot *snapshot_ref(struct snapshot *snapshot);
void snapshot_unref(struct snapshot *snapshot);

/* The bytes of all keys and values. */
uint64_t snapshot_size(const struct snapshot *snapshot);
/* The lowest pair from first on, which lives until this copy changes or goes. */
bool snapshot_seek(const struct snapshot *snapshot, struct bytes first, struct kv_pair *ret);

/* Both exchange the caller's reference for one on a changed copy. */
void snapshot_put(struct snapshot **snapshot, struct bytes key, struct bytes value);
void snapshot_remove(struct snapshot **snapshot, struct bytes key);
