/* The entries of the journal: the bodies of its PACK_JOURNAL records. See docs/formats/journal.md. */
#pragma once

#include "common/change.h"

enum journal_entry_type {
        ENTRY_START = 1, /* a segment's first */
        ENTRY_CHANGES,   /* one call: all of it happened, or none */
        ENTRY_SEAL,      /* ends a transaction */
        ENTRY_UNDERLAY,  /* extents of the version that unsent writes rest on; shown, never sent */
        ENTRY_MARK,      /* how far the journal is synced and settled */
        ENTRY_END,       /* no change follows in this segment */
        ENTRY_FORWARD,   /* from here on, an object goes by the id of its copy */
};

struct journal_mark {
        struct journal_position synced; /* all before this was on the medium */
        uint64_t settled;               /* the last transaction that a replay need not bring back */
};

struct journal_entry {
        enum journal_entry_type type;
        uint64_t sequence; /* of the transaction that it belongs to, or else of the next to be sealed */
        union {
                struct {
                        struct volume_id volume;
                        struct version predecessor;
                } start;
                struct bytes changes; /* also of an underlay; by write_change() */
                struct {
                        struct version id;
                        struct timestamp time;
                } seal;
                struct journal_mark mark;
                struct forward forward;
        };
};

void write_journal_entry(struct writer *writer, const struct journal_entry *entry);
/* Borrows from encoded. -EBADMSG, or -EPROTONOSUPPORT for an entry of another format version. The changes inside are
 * checked by whoever reads them. */
int journal_entry_decode(struct bytes encoded, struct journal_entry *ret);

static inline bool journal_position_before(struct journal_position a, struct journal_position b) {
        return a.segment < b.segment || (a.segment == b.segment && a.offset < b.offset);
}
