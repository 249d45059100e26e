#include "server/bases.h"

#include "server/forwards.h"

struct version base_supplied_version(const struct draft *draft, struct version version) {
        return version_after(version, bytes_of_string(draft->setting.client));
}

/* A forward may outlive the object that it leads to. */
static bool follow(struct draft *draft, struct object_id id, struct version version, struct base *ret) {
        struct forward route;

        if (!forwards_get(&draft->rows, id, version, &route))
                return false;

        struct draft_object *object = draft_find(draft, route.to);
        if (object)
                *ret = (struct base){ object, route.data_version, route };
        return object != NULL;
}

struct base base_find(struct draft *draft, struct object_id id, struct version version) {
        struct base base = { draft_find(draft, id), version };

        if (base.object && base.object->names > 0 && version_equal(base.object->inode.data_version, version))
                return base;
        if (!follow(draft, id, base_supplied_version(draft, version), &base))
                follow(draft, id, version, &base);
        return base;
}
