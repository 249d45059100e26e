/* The caches whose records make up the committed state.
 *
 * While the server is reached they all stand at the machine's cursor, and any of them may answer. Offline, a stick may
 * be ahead of the machine or behind it. The newest that knows then wins, absence included, and a file's map only ever
 * comes from a cache that has the same version of the file. Loop thread only. */
#pragma once

#include "daemon/wolverine.h"

struct sources {
        struct device *devices[DEVICES_MAX]; /* newest first */
        uint64_t commits[DEVICES_MAX];
        size_t count;
        bool mixed; /* not all stand at one cursor */
};

/* At the cursor that it has now. It goes behind those that are as new. */
void sources_add(struct sources *sources, struct device *device);
bool sources_hold(const struct sources *sources, const struct device *device);
uint64_t sources_oldest_commit(const struct sources *sources);

/* As find_record and next_known in devices/device.h. */
int sources_find(const struct sources *sources, const struct record_key *first, uint64_t last, struct record *ret);
bool sources_next_known(const struct sources *sources, const struct record_key *first, uint64_t *ret);
/* Whether one that is beyond this commit knows the object. */
bool sources_know_better(const struct sources *sources, struct object_id object, uint64_t commit);
