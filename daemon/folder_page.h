/* Some thousands of a folder's children, in the order in which a program is likely to come to them. Loop thread only.
 */
#pragma once

#include "daemon/view.h"

enum walk_order {
        ORDER_AS_LISTED, /* find, grep and tar */
        ORDER_BY_NAME,   /* shells, rsync and git */
        ORDER_BY_ID,     /* cp */
        ORDER_COUNT,
};

/* Where a child stands in each of them. */
struct child_place {
        struct object_id id;
        uint64_t position;
        struct bytes name;
};

int child_place_compare(const struct child_place *a, const struct child_place *b, enum walk_order order);

struct folder_page {
        ARRAY(struct object_id) children;
        uint64_t next; /* the position at which the next page starts; 0 if this is the last */
};

/* Replaces it with the children from the position first on, as far as this machine knows them. Fails as the view does
 * if it knows none. */
int folder_page_load(struct folder_page *page, struct view *view, const struct object_view *folder, uint64_t first,
                     enum walk_order order);
void folder_page_release(struct folder_page *page);
/* The index after a child's; 0 if it is not there. */
size_t folder_page_after(const struct folder_page *page, struct object_id child);
