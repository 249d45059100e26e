/* The entries of the journal: the bodies of its PACK_JOURNAL records. See docs/formats/journal.md. */
#pragma once

#include "common/change.h"

/* Where each entry repeats its segment's salt. */
#define JOURNAL_ENTRY_SALT_OFFSET 2

enum journal_entry_type {
        ENTRY_START = 1, /* a segment's first */
        ENTRY_CHANGES,   /* one call: all of it happened, or none */
        ENTRY_SEAL,      /* ends a transaction, and is repeated with copies of its calls */
        ENTRY_UNDERLAY,  /* records of the version that unsent work rests on; shown, never sent */
        ENTRY_MARK,      /* how far the journal is synced and settled */
        ENTRY_END,       /* no change follows in this segment */
        ENTRY_FORWARD,   /* from here on, an object goes by the id of its copy */
};

struct journal_mark {
        struct journal_position synced; /* all before this was on the medium */
        uint64_t settled;               /* the last transaction that a replay need not bring back */
        uint64_t settled_commit;        /* the commit that applied it; 0 if that is not known */
        uint64_t retired, commit;       /* as good as settled, if the cache has reached this commit */
};

struct journal_seal {
        struct version id;
        struct timestamp time;
        bool salvaged;
        uint32_t first_copy; /* the number of the first call in copies */
        struct bytes copies; /* each by write_bytes() */
};

/* Each says where the journal stood when it was written, so any entry can stand in for a lost start or seal. */
struct journal_entry {
        enum journal_entry_type type;
        uint64_t salt, boot;
        uint64_t sequence; /* of the open transaction */
        struct version predecessor;
        uint32_t calls; /* that it held before this entry */

        uint64_t subject; /* of an underlay or a forward: the transaction that it goes with */
        union {
                struct volume_id volume;
                struct bytes changes; /* also of an underlay; by write_change() */
                struct journal_seal seal;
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
