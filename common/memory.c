#include "common/memory.h"

#include <malloc.h>
#include <stdio.h>
#include <string.h>

/* Above the data of one transaction. A 32-bit C library refuses it, and keeps its own limit. */
#define MAPPED_SIZE_MIN (24 << 20)
#define KEPT_FREE_MAX (32 << 20)

void memory_set_up(void) {
        /* Buffers are made on one thread and freed on another, and only the first arena can be given back whole. */
        (void) mallopt(M_ARENA_MAX, 1);
        (void) mallopt(M_MMAP_THRESHOLD, MAPPED_SIZE_MIN);
        (void) mallopt(M_TRIM_THRESHOLD, KEPT_FREE_MAX);
}

void memory_give_back(void) {
        (void) malloc_trim(0);
}

static void *present(void *memory) {
        if (!memory) {
                (void) fputs("bluefs: out of memory\n", stderr);
                abort();
        }
        return memory;
}

/* An allocator may answer a request for nothing with NULL, so each of these asks for at least a byte. */
void *memory_allocate(size_t size) {
        return present(malloc(MAX(size, 1)));
}

void *memory_zeroed(size_t count, size_t size) {
        return present(calloc(MAX(count, 1), MAX(size, 1)));
}

void *memory_resize(void *memory, size_t count, size_t size) {
        return present(reallocarray(memory, MAX(count, 1), MAX(size, 1)));
}

void *memory_duplicate(const void *memory, size_t size) {
        void *copy = memory_allocate(size);
        if (size > 0)
                memcpy(copy, memory, size);
        return copy;
}

char *string_vformat(const char *format, va_list arguments) {
        char *text = NULL;

        return present(vasprintf(&text, format, arguments) < 0 ? NULL : text);
}

char *string_format(const char *format, ...) {
        va_list arguments;

        va_start(arguments, format);
        char *text = string_vformat(format, arguments);
        va_end(arguments);
        return text;
}
