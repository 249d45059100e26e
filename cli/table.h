/* Aligned columns, for people. */
#pragma once

#include <stdio.h>

#include "common/memory.h"

struct table {
        size_t columns;
        int indent;
        ARRAY(char *) cells;
};

/* Cells fill each row from the left. Control characters are escaped. */
__attribute__((format(printf, 2, 3))) void table_add(struct table *table, const char *format, ...);
/* Adds a row of headings, and takes the number of columns from it. They are separated by '|'. */
void table_add_headings(struct table *table, const char *headings);
void table_print(const struct table *table, FILE *file);
void table_release(struct table *table);
