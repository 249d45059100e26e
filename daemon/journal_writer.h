/* Lays entries and data out as records. The journal's own; loop thread only. */
#pragma once

#include "daemon/journal_books.h"

/* The first two fields are the owner's to set; the rest starts zeroed. */
struct journal_writer {
        const struct journal_books *books;
        uint64_t boot;
        struct writer bodies;
        ARRAY(struct pack_item) items;
};

void journal_writer_release(struct journal_writer *writer);

/* Appends data and then entry, either of which may be missing, in one system call, and gives the entry's record unless
 * ret is NULL. It fills in where the journal stands. If there is room, a seal is followed by copies of the open
 * transaction's calls, and a forward by a copy of itself. */
int journal_write(struct journal_writer *writer, struct pack *pack, const struct journal_entry *entry,
                  struct bytes data, struct pack_item *ret);
