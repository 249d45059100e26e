#include "cli/table.h"

#include <stdarg.h>
#include <string.h>

#include "cli/text.h"

#define GAP 2

void table_add(struct table *table, const char *format, ...) {
        va_list arguments;

        va_start(arguments, format);
        CLEANUP(free) char *text = string_vformat(format, arguments);
        va_end(arguments);

        ARRAY_APPEND(&table->cells, text_for_terminal(text));
}

void table_add_headings(struct table *table, const char *headings) {
        CLEANUP(free) char *copy = string_format("%s", headings);

        table->columns = 0;
        for (char *rest = copy; rest; table->columns++)
                table_add(table, "%s", strsep(&rest, "|"));
}

void table_print(const struct table *table, FILE *file) {
        CLEANUP(free) size_t *widths = memory_zeroed(table->columns, sizeof(size_t));

        for (size_t i = 0; i < table->cells.count; i++)
                widths[i % table->columns] = MAX(widths[i % table->columns], strlen(table->cells.items[i]));

        for (size_t i = 0; i < table->cells.count; i++) {
                size_t column = i % table->columns;

                fprintf(file, "%*s", column == 0 ? table->indent : GAP, "");
                if (column + 1 < table->columns)
                        fprintf(file, "%-*s", (int) widths[column], table->cells.items[i]);
                else
                        fprintf(file, "%s\n", table->cells.items[i]);
        }
}

void table_release(struct table *table) {
        ARRAY_FOREACH (cell, &table->cells)
                free(*cell);
        free(TAKE(table->cells.items));
}
