/* The book of all that was written to files in a run. It knows nothing of how BlueFS merges.
 *
 * A file is a row of cells. Each cell that is written has a number of its own, from which its bytes follow, so whatever
 * is read names the writes that it came from. Cell 0 is all zeros. */
#pragma once

#include <uthash.h>

#include "tests/sim/sim.h"

/* Divides neither a page nor a block, so that cells straddle both. */
#define CELL_SIZE ((uint64_t) 72)

/* A row of cells. It lives as long as the ledger, and equal rows are one object. */
struct content {
        unsigned number;
        bool existed; /* some file may have been like this */
        bool shared;  /* and that file was one that all clients change */
        size_t count;
        UT_hash_handle hh;
        uint32_t cells[];
};

/* What an acknowledged write has to survive. */
enum safety { SAFE_FROM_CRASH = 1, SAFE_FROM_POWER_CUT, SAFE_FROM_LOSS };

struct cell {
        enum machine writer;
        unsigned step;
        enum safety safety; /* 0 if it may be missing at the end */
        bool found;
};

struct ledger {
        ARRAY(struct cell) cells;
        struct content *contents, *empty;
};

struct ledger *ledger_new(void);
void ledger_free(struct ledger *ledger);

/* Cells that have never been written. */
struct content *ledger_mint(struct ledger *ledger, enum machine writer, unsigned step, size_t count);
struct content *ledger_zeros(struct ledger *ledger, size_t count);
/* Offsets and sizes count cells. */
struct content *ledger_overwrite(struct ledger *ledger, const struct content *base, size_t offset,
                                 const struct content *data);
struct content *ledger_resize(struct ledger *ledger, const struct content *base, size_t count);

struct payload *content_bytes(const struct content *content);
/* The cells in runs, for a person. The caller frees it. */
char *content_text(const struct content *content);

/* Both fail the test unless some file has been like this. where is for the message. */
struct content *ledger_recognise(struct ledger *ledger, struct bytes whole, const char *where);
void ledger_recognise_part(struct ledger *ledger, size_t offset, struct bytes part, const char *where);

/* Its write has returned. */
void ledger_acknowledge(struct ledger *ledger, const struct content *data);
/* A client that had before in view has made after of it, and so given up the cells that differ. */
void ledger_give_up(struct ledger *ledger, const struct content *before, const struct content *after);
/* All of this client's writes so far are now that safe. */
void ledger_secure(struct ledger *ledger, enum machine client, enum safety safety);
/* Something has befallen the client that only writes of this safety survive. */
void ledger_endanger(struct ledger *ledger, enum machine client, enum safety needed);

/* After each file that is left has been shown to the first, the second fails the test if a write is lost. The
 * search may then start again. */
void ledger_find(struct ledger *ledger, const struct content *content);
void ledger_check_all_found(struct ledger *ledger);
