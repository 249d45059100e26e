#include "tests/sim/sparse.h"

#include <uthash.h>

struct sparse_page {
        uint64_t start;
        uint8_t data[SPARSE_PAGE_SIZE];
        UT_hash_handle hh;
};

static struct sparse_page *find_page(const struct sparse *sparse, uint64_t offset) {
        uint64_t start = offset - offset % SPARSE_PAGE_SIZE;
        struct sparse_page *page;

        HASH_FIND(hh, sparse->pages, &start, sizeof(start), page);
        return page;
}

static size_t part_in_page(uint64_t offset, size_t size) {
        return MIN(size, SPARSE_PAGE_SIZE - offset % SPARSE_PAGE_SIZE);
}

void sparse_clear(struct sparse *sparse) {
        struct sparse_page *page = sparse->pages;

        HASH_CLEAR(hh, sparse->pages);
        while (page) {
                struct sparse_page *next = page->hh.next;

                free(page);
                page = next;
        }
}

bool sparse_has_page(const struct sparse *sparse, uint64_t offset) {
        return find_page(sparse, offset) != NULL;
}

void sparse_read(const struct sparse *sparse, uint64_t offset, uint8_t *ret, size_t size) {
        for (size_t done = 0, part; done < size; done += part, offset += part) {
                const struct sparse_page *page = find_page(sparse, offset);

                part = part_in_page(offset, size - done);
                if (page)
                        memcpy(ret + done, page->data + offset % SPARSE_PAGE_SIZE, part);
                else
                        memset(ret + done, 0, part);
        }
}

uint64_t sparse_next_nonzero(const struct sparse *sparse, uint64_t offset) {
        uint64_t found = UINT64_MAX;

        for (const struct sparse_page *page = sparse->pages; page; page = page->hh.next)
                for (uint64_t at = MAX(offset, page->start); at < MIN(found, page->start + SPARSE_PAGE_SIZE); at++)
                        if (page->data[at - page->start] != 0)
                                found = at;
        return found;
}

static void store(struct sparse *sparse, uint64_t offset, struct bytes data, bool add_pages) {
        for (size_t done = 0, part; done < data.size; done += part, offset += part) {
                struct sparse_page *page = find_page(sparse, offset);

                if (!page && add_pages) {
                        page = NEW(struct sparse_page);
                        page->start = offset - offset % SPARSE_PAGE_SIZE;
                        HASH_ADD(hh, sparse->pages, start, sizeof(page->start), page);
                }
                part = part_in_page(offset, data.size - done);
                if (page)
                        memcpy(page->data + offset % SPARSE_PAGE_SIZE, data.data + done, part);
        }
}

void sparse_write(struct sparse *sparse, uint64_t offset, struct bytes data) {
        store(sparse, offset, data, true);
}

void sparse_update(struct sparse *sparse, uint64_t offset, struct bytes data) {
        store(sparse, offset, data, false);
}

void sparse_zero(struct sparse *sparse, uint64_t from, uint64_t to) {
        for (struct sparse_page *page = sparse->pages; page; page = page->hh.next) {
                uint64_t first = MAX(from, page->start), end = MIN(to, page->start + SPARSE_PAGE_SIZE);

                if (first < end)
                        memset(page->data + (first - page->start), 0, end - first);
        }
}
