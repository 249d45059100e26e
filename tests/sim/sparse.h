/* A file's bytes in pages, of which those that are absent read as zeros. Empty when zeroed. */
#pragma once

#include "common/bytes.h"

#define SPARSE_PAGE_SIZE 4096

struct sparse {
        struct sparse_page *pages;
};

void sparse_clear(struct sparse *sparse);
bool sparse_has_page(const struct sparse *sparse, uint64_t offset);
void sparse_read(const struct sparse *sparse, uint64_t offset, uint8_t *ret, size_t size);
/* The first byte from offset on that is not zero, or UINT64_MAX. */
uint64_t sparse_next_nonzero(const struct sparse *sparse, uint64_t offset);

void sparse_write(struct sparse *sparse, uint64_t offset, struct bytes data);
/* These two change only pages that are present. */
void sparse_update(struct sparse *sparse, uint64_t offset, struct bytes data);
void sparse_zero(struct sparse *sparse, uint64_t from, uint64_t to);
