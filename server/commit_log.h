/* A volume's commits, each with the items that tell a cache about it. Callbacks are reads of this log, so they survive
 * a crash, and cost what changed rather than what a device holds. */
#pragma once

#include "server/rows.h"

/* One commit's items, so that it fits one message. */
#define COMMIT_ITEMS_SIZE_MAX (MESSAGE_SIZE_MAX - KIB)

struct commit_header {
        struct cursor cursor;
        struct timestamp time; /* by the server's clock */
        struct version transaction;
        char client[LABEL_SIZE_MAX + 1]; /* empty if the server made the commit itself */
        uint32_t items_size;             /* set by commit_log_append() */
        bool novel;                      /* as its transaction was */
};

/* items are in order of their keys, so that those of one object lie together. */
void commit_log_append(struct rows *rows, const struct commit_header *header, struct bytes items);
bool commit_log_get(struct rows *rows, uint64_t commit, struct commit_header *ret);

/* Appends its items. */
void commit_log_read_items(struct rows *rows, const struct commit_header *header, struct writer *items);

/* Keeps its header, and gives the number of rows that went. The horizon must move to the commit. */
size_t commit_log_drop_items(struct rows *rows, uint64_t commit);

/* Appends the items of one page: what changed in one or more whole commits after from, each record once. from lies
 * before head, and not before the volume's horizon. Gives the page's last commit. */
struct cursor commit_log_read_page(struct rows *rows, uint64_t from, uint64_t head, struct writer *items);

/* Sees each commit of a page once, in order, and may take items out. */
struct commit_sieve {
        /* True takes all of them out, unread. */
        bool (*skips)(void *context, const struct commit_header *header);
        void (*sift)(void *context, const struct commit_header *header, struct writer *items);
        void *context;
};

/* The same, of what a sieve lets through. That may be NULL. */
struct cursor commit_log_sift_page(struct rows *rows, uint64_t from, uint64_t head, const struct commit_sieve *sieve,
                                   struct writer *items);
