/* A set of 64-bit numbers that is filled first and searched afterwards. Empty when zeroed; fill it with ARRAY_APPEND.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct id_list {
        uint64_t *items;
        size_t count, capacity;
};

void id_list_release(struct id_list *list);
void id_list_sort(struct id_list *list);
/* Of a list that is sorted. */
bool id_list_holds(const struct id_list *list, uint64_t id);
