/* The journal's account of its transactions, kept the same way for a call that is appended and one that is replayed.
 * The journal's own; loop thread only. */
#pragma once

#include "daemon/journal.h"

struct journal_books {
        const struct journal_sink *sink;
        void *context;

        TAILQ_HEAD(transaction_list, journal_transaction) sealed;
        struct journal_transaction open; /* holds no calls while none is open */
        struct writer open_calls;        /* each by write_bytes() */
        struct writer open_checksums;    /* of its entries: the content from which its id is made */

        uint64_t settled, settled_commit;
        struct journal_position synced;
};

void books_init(struct journal_books *books, const struct journal_sink *sink, void *context);
void books_release(struct journal_books *books);

void books_begin(struct journal_books *books, uint64_t sequence, struct version predecessor);
int books_add_call(struct journal_books *books, struct journal_position position, struct bytes changes,
                   uint64_t checksum);
struct version books_open_id(const struct journal_books *books);
/* The changes of the open transaction, one after another. */
struct payload *books_join_open_calls(const struct journal_books *books);
int books_seal(struct journal_books *books, struct version id, struct timestamp time, uint32_t end);
/* Passes an underlay or a forward to the sink, unless it is settled. */
int books_add_note(struct journal_books *books, const struct journal_entry *entry);

uint64_t books_retired_sequence(const struct journal_books *books);
void books_drop_oldest(struct journal_books *books);

/* The sealed transactions, of which there is at least one. None is open. */
void write_books(struct writer *writer, const struct journal_books *books);
/* Into empty books. */
void read_books(struct reader *reader, struct journal_books *books);
