/* How a cache is doing, for those who wait for it and for a person. */
#include <errno.h>

#include "common/units.h"
#include "daemon/keeper.h"
#include "daemon/working_set.h"

bool tenant_is_working(const struct tenant *tenant) {
        struct cache_condition condition = cache_condition(tenant->cache->device);

        return !condition.hangs && condition.write_error == 0;
}

bool tenant_is_stocked(const struct tenant *tenant) {
        return !tenant_is_working(tenant) || (!tenant->catch_up && !stocker_progress(tenant->stocker).busy &&
                                              working_set_is_idle(tenant->working_set));
}

bool tenant_falls_short(const struct tenant *tenant) {
        struct shortfall shortfall = stocker_shortfall(tenant->stocker);
        uint64_t size = tenant->entry->charter.size;
        bool is_full = shortfall.excess > 0 && cache_condition(tenant->cache->device).reach < size &&
                       stocker_pinned_size(tenant->stocker) <= size;

        return tenant_is_working(tenant) && !is_full && !shortfall_is_none(&shortfall);
}

char *tenant_describe_shortfall(const struct tenant *tenant) {
        struct shortfall shortfall = stocker_shortfall(tenant->stocker);
        const char *name = tenant->entry->charter.name;
        const char *remedy = device_set_reaches_server(tenant->cache->set)
                                     ? "the server could not supply them, see its log"
                                     : "they are fetched when it is attached and the server can be reached";

        if (shortfall.excess > 0)
                return string_format(
                        "the affinity of \"%s\" does not fit: %s of room is missing; remove some with 'bluefs affinity "
                        "remove', or make room and raise the size with 'bluefs device set %s size=SIZE'",
                        name, size_format(shortfall.excess).text, name);
        if (shortfall.missing > 0)
                return string_format("files with affinity to \"%s\" are missing from it, %s%s; %s", name,
                                     shortfall.gaps ? "at least " : "", size_format(shortfall.missing).text, remedy);
        if (shortfall.gaps)
                return string_format("files with affinity to \"%s\" are missing from it, or outdated; %s", name,
                                     remedy);
        return NULL;
}

static const char *remedy_for(int error) {
        return error == -EROFS || error == -EACCES || error == -EPERM ? "make it writable"
               : error == -ENOSPC                                     ? "free some space on it"
                                                                      : "check its medium, or plug it in again";
}

const char *tenant_trouble(struct tenant *tenant) {
        struct cache_condition condition = cache_condition(tenant->cache->device);
        const char *name = tenant->entry->charter.name;
        int error = condition.write_error ?: condition.read_error;

        free(tenant->trouble);
        if (condition.hangs)
                tenant->trouble = string_format("\"%s\" does not answer, and is passed over until it does; %s", name,
                                                remedy_for(-EIO));
        else if (error < 0)
                tenant->trouble =
                        string_format("\"%s\" cannot be %s (%s); %s", name, condition.write_error ? "written" : "read",
                                      strerror(-error), remedy_for(error));
        else if (tenant->catch_up_failed)
                tenant->trouble =
                        string_format("the server cannot tell what has changed for \"%s\"; see its log", name);
        else
                tenant->trouble = stocker_progress(tenant->stocker).busy ? NULL : tenant_describe_shortfall(tenant);
        return tenant->trouble;
}
