#include "common/id_list.h"

#include <stdlib.h>

void id_list_release(struct id_list *list) {
        free(list->items);
        *list = (struct id_list){};
}

static int compare_ids(const void *left, const void *right) {
        uint64_t a = *(const uint64_t *) left, b = *(const uint64_t *) right;
        return (a > b) - (a < b);
}

void id_list_sort(struct id_list *list) {
        if (list->count > 0)
                qsort(list->items, list->count, sizeof(list->items[0]), compare_ids);
}

bool id_list_holds(const struct id_list *list, uint64_t id) {
        return list->count > 0 && bsearch(&id, list->items, list->count, sizeof(id), compare_ids);
}
