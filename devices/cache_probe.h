/* Looks at a folder on a medium, makes a device of it, or clears it. Such a folder may hang, so this is done on a
 * thread of its own, which is given up on after a while. Loop thread only. */
#pragma once

#include "devices/cache.h"
#include "devices/cache_place.h"

/* In the home: the indexes of the devices outside it, and the list of them. */
#define INDEXES_FOLDER "devices"

enum probe_task {
        PROBE_EXAMINE, /* changes nothing, but for mending an identity from the charter */
        PROBE_CREATE,  /* with the site's device id. A charter with no size gets half of what is free */
        PROBE_ERASE,   /* if it is the site's device */
};

struct probe_findings {
        /* 0; the medium's error, or -ETIMEDOUT; or
         *   -ENOMEDIUM        there is no device in the folder
         *   -EEXIST           there is one already, of this volume
         *   -EMEDIUMTYPE      it is another volume's
         *   -EPROTONOSUPPORT  it has another format version
         *   -EUCLEAN          nothing on it says whose it is any more
         *   -EFBIG            the size is more than room */
        int result;
        uint32_t version;
        struct device_id device;
        bool has_charter;
        struct charter charter;
        uint64_t room; /* what a new device could take */
};

struct cache_probe;

/* done is called once, unless the probe is dropped first. It may drop it. The findings are borrowed. */
struct cache_probe *cache_probe_start(const struct cache_site *site, enum probe_task task,
                                      const struct charter *charter,
                                      void (*done)(void *context, const struct probe_findings *findings),
                                      void *context);
/* done is not called any more. */
void cache_probe_drop(struct cache_probe *probe);
/* Whether its thread has nothing more to do. Freeing it then does not block. */
bool cache_probe_has_ended(const struct cache_probe *probe);
/* Not from inside its done. */
void cache_probe_free(struct cache_probe *probe);

struct cache_place cache_place_of_site(const struct cache_site *site);
