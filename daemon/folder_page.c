#include "daemon/folder_page.h"

/* The loop stands still while they are read and sorted. */
#define CHILDREN_MAX 8192

static int compare_numbers(uint64_t a, uint64_t b) {
        return (a > b) - (a < b);
}

int child_place_compare(const struct child_place *a, const struct child_place *b, enum walk_order order) {
        if (order == ORDER_BY_NAME)
                return bytes_compare(a->name, b->name);
        return order == ORDER_BY_ID ? compare_numbers(a->id.value, b->id.value)
                                    : compare_numbers(a->position, b->position);
}

static int compare_places(const void *left, const void *right, void *order) {
        return child_place_compare(left, right, *(const enum walk_order *) order);
}

int folder_page_load(struct folder_page *page, struct view *view, const struct object_view *folder, uint64_t first,
                     enum walk_order order) {
        ARRAY(struct child_place) places = {};
        struct entry entry;
        uint64_t position;
        int r;

        for (; (r = view_next_entry(view, folder, first, &entry, &position)) > 0 && places.count < CHILDREN_MAX;
             first = position + 1)
                ARRAY_APPEND(&places, (struct child_place){ entry.child, position, entry.name });
        if (r < 0 && places.count == 0)
                return r;

        if (places.count > 0)
                qsort_r(places.items, places.count, sizeof(*places.items), compare_places, &order);
        page->next = r == 0 ? 0 : first;
        page->children.count = 0;
        ARRAY_FOREACH (place, &places)
                ARRAY_APPEND(&page->children, place->id);
        free(places.items);
        return 0;
}

void folder_page_release(struct folder_page *page) {
        free(page->children.items);
}

size_t folder_page_after(const struct folder_page *page, struct object_id child) {
        for (size_t i = 0; i < page->children.count; i++)
                if (object_equal(page->children.items[i], child))
                        return i + 1;
        return 0;
}
