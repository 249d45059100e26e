/* The journal: every change, from before its call returns until the server has it and the cache shows it.
 *
 * Changes gather in the open transaction until it is sealed. A transaction lies within one segment. It is retired when
 * the committed state shows it, and settled when that state is on disk; a segment of settled transactions passes to the
 * cache. Loop thread only. Appends go to the page cache on the loop, as the caller must wait for them anyway; syncs run
 * beside it. */
#pragma once

#include "common/loop.h"
#include "daemon/journal_entry.h"
#include "daemon/losses.h"
#include "daemon/segments.h"
#include "daemon/wait_list.h"

/* Of a PACK_DATA record, which is read and verified whole. */
#define JOURNAL_DATA_SIZE_MAX ((uint32_t) (128 * KIB))

struct journal;

/* A transaction that is not yet retired. */
struct journal_transaction {
        uint64_t sequence;
        struct version id, predecessor;
        struct timestamp time;
        uint64_t segment;
        uint32_t begin, end;
        uint64_t calls, data_size;
        bool salvaged;          /* it has lost calls, or follows one that has */
        struct payload *mended; /* if it has: the changes that count, in place of those in the segment */

        /* Set once the server has applied it. */
        uint64_t commit;
        struct payload *forwards;

        TAILQ_ENTRY(journal_transaction) link;
};

/* Hears of all that the journal holds: at a replay, and as it is appended. */
struct journal_sink {
        int (*changed)(void *context, uint64_t sequence, struct bytes changes);
        int (*sealed)(void *context, uint64_t sequence, struct version id);
        /* oldest is the first transaction that is not retired. */
        int (*forwarded)(void *context, const struct forward *forward, uint64_t oldest);
};

struct journal_options {
        struct loop *loop;
        struct disk *disk;
        struct volume_id volume;
        uint64_t transaction_data_size; /* a transaction is full with this much */
        const struct journal_sink *sink;
        void *context;
        uint64_t boot;           /* changes whenever the machine is restarted; 0 if that cannot be told */
        uint64_t cache_commit;   /* the cache shows the commits up to this one on disk */
        struct bytes checkpoint; /* if not empty: the sink already has the state that goes with it */
};

/* Replays it, and seals what was open. No damage makes it fail. May block. Logs why it failed, but for -ESTALE: the
 * checkpoint cannot be used, and the sink must start afresh. A checkpoint may bring back transactions that are settled;
 * they have a commit, and must be retired at once. */
int journal_open(const struct journal_options *options, struct journal **ret);
/* Seals, syncs, and wakes those who wait. May block. Accepts NULL. */
void journal_close(struct journal *journal);

struct segments *journal_segments(struct journal *journal);
/* Adds what the replay has found lost to losses. */
void journal_take_losses(struct journal *journal, struct losses *losses);
/* The segment with which the replay began. */
uint64_t journal_replay_start(const struct journal *journal);

/* Seals, and writes what a later open needs to go on from here. It holds once the journal has been synced, and what is
 * retired now has been settled. Something must be unretired. */
int journal_checkpoint(struct journal *journal, struct writer *checkpoint);
/* Tells a sink that has forgotten everything of all that is not retired. May block. */
int journal_retell(struct journal *journal);

/* Seals a transaction that is full, and follows a segment that is full with another. Must succeed before each append,
 * and before the changes to append are worked out, as sealing changes versions. */
int journal_prepare(struct journal *journal);
/* Where the next append puts the part of its data that starts at offset, a multiple of JOURNAL_DATA_SIZE_MAX. */
struct journal_position journal_data_position(const struct journal *journal, size_t offset);
/* Adds one call to the open transaction. With no changes, the data is kept for this run only, in no transaction. */
int journal_append(struct journal *journal, struct bytes changes, struct bytes data);
/* Adds extents that belong with an earlier transaction and are never sent. */
int journal_append_underlay(struct journal *journal, uint64_t sequence, struct bytes changes);

/* Notes that an object goes on under another id. sequence is the last transaction that has the old one; it is sealed.
 */
int journal_append_forward(struct journal *journal, uint64_t sequence, const struct forward *forward);
/* Seals, and goes on in a new segment, if the newest has at least this size. */
int journal_end_segment(struct journal *journal, uint32_t size);

bool journal_has_open_transaction(const struct journal *journal);
/* Does nothing if none is open. */
int journal_seal(struct journal *journal);

/* 1: waiter is woken once all that has been appended is safe from a power cut. 0: it already is. waiter may be NULL.
 * It gets -EIO if the sync fails, or finds that an earlier failure has cost some of the work. */
int journal_sync(struct journal *journal, struct waiter *waiter);
bool journal_is_synced(const struct journal *journal, const struct journal_transaction *transaction);

/* The oldest sealed transaction that is not retired, or NULL. TAILQ_NEXT gives the others. */
struct journal_transaction *journal_oldest(struct journal *journal);
/* Of a sealed transaction that it still holds; else 0. */
uint64_t journal_sequence_of(struct journal *journal, struct version id);
/* The sequence number of the newest transaction, open or sealed; and of the newest that is retired. */
uint64_t journal_newest_sequence(const struct journal *journal);
uint64_t journal_retired_sequence(struct journal *journal);
uint64_t journal_settled_sequence(const struct journal *journal);
/* The commits that applied the newest retired and the newest settled transaction; 0 if that is not known. A cache that
 * is older than the second lacks work that no replay brings back. */
uint64_t journal_retired_commit(const struct journal *journal);
uint64_t journal_settled_commit(const struct journal *journal);
/* What the server lacks. */
void journal_pending(struct journal *journal, uint64_t *ret_calls, uint64_t *ret_bytes);

/* Frees the oldest transaction. */
void journal_retire(struct journal *journal);
/* Notes what has been retired, so that a replay can tell whether the cache has it, even with no settlement. */
void journal_mark_retired(struct journal *journal);
/* The server has gone back in time, so a commit's number no longer tells that. */
void journal_distrust_commits(struct journal *journal);
/* The transaction with this sequence number has turned out to have lost calls. */
void journal_mark_salvaged(struct journal *journal, uint64_t sequence);
/* No replay need bring back the transactions up to sequence, which commit has applied. */
void journal_settle(struct journal *journal, uint64_t sequence, uint64_t commit);
/* The oldest finished segment, if it holds nothing later than sequence; else NULL. */
struct segment *journal_finished_segment(struct journal *journal, uint64_t sequence);
/* Writes the mark of a settlement, if that has failed so far. Gives the sequence number up to which marks settle. */
uint64_t journal_mark_settled(struct journal *journal);
/* Lets that segment go. marked is what journal_mark_settled() gave before a sync that has succeeded, or else 0. It
 * stays if the disk fails, so that a replay would take it for lost. */
int journal_release_segment(struct journal *journal, struct segment *segment, uint64_t marked);
