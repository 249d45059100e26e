/* Allocation and ownership.
 *
 * Running out of memory ends the process: the journal and the server's store make that safe, and every size that
 * comes from outside is checked against a limit before it reaches an allocator. */
#pragma once

#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>
#include <sys/param.h>

#define ELEMENTS(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *) (void *) ((char *) (pointer) - (offsetof(type, member))))

/* CLEANUP(f) on a pointer variable calls f on it at the end of its scope, unless it is NULL by then.
 * The header that declares f follows it with DEFINE_CLEANUP. */
#define CLEANUP(function) __attribute__((cleanup(function##_cleanup)))
#define DEFINE_CLEANUP(type, function)                                                                                 \
        static inline void function##_cleanup(__typeof__(type) *pointer) {                                             \
                if (*pointer)                                                                                          \
                        function(*pointer);                                                                            \
        }

/* The same for a struct that lives on the stack: calls f with its address. */
#define SCOPED(function) __attribute__((cleanup(function)))

/* Hands a pointer over: yields it, and leaves NULL behind. */
#define TAKE(pointer)                                                                                                  \
        ({                                                                                                             \
                __typeof__(pointer) taken_ = (pointer);                                                                \
                (pointer) = NULL;                                                                                      \
                taken_;                                                                                                \
        })

static inline void free_cleanup(void *pointer) {
        free(*(void **) pointer);
}

/* None of these returns NULL. */
__attribute__((returns_nonnull)) void *memory_allocate(size_t size);
__attribute__((returns_nonnull)) void *memory_zeroed(size_t count, size_t size);
__attribute__((returns_nonnull)) void *memory_resize(void *memory, size_t count, size_t size);
__attribute__((returns_nonnull)) void *memory_duplicate(const void *memory, size_t size);
__attribute__((returns_nonnull, format(printf, 1, 2))) char *string_format(const char *format, ...);
__attribute__((returns_nonnull, format(printf, 1, 0))) char *string_vformat(const char *format, va_list arguments);

#define NEW(type) ((type *) memory_zeroed(1, sizeof(type)))

/* A growing array, empty when zeroed. Its owner frees .items. */
#define ARRAY(type)                                                                                                    \
        struct {                                                                                                       \
                __typeof__(type) *items;                                                                               \
                size_t count, capacity;                                                                                \
        }

#define ARRAY_APPEND(array, ...)                                                                                       \
        ({                                                                                                             \
                __typeof__(array) array_ = (array);                                                                    \
                if (array_->count == array_->capacity) {                                                               \
                        array_->capacity = 2 * array_->capacity + 4;                                                   \
                        array_->items = memory_resize(array_->items, array_->capacity, sizeof(*array_->items));        \
                }                                                                                                      \
                array_->items[array_->count++] = (__VA_ARGS__);                                                        \
        })

#define ARRAY_FOREACH(each, array)                                                                                     \
        for (__typeof__(*(array)->items) *(each) = (array)->items; (each) && (each) < (array)->items + (array)->count; \
             (each)++)

/* Before any thread starts. Freed memory is then kept for reuse, as faulting a page in costs more than filling it,
 * until memory_give_back(). */
void memory_set_up(void);
void memory_give_back(void);
