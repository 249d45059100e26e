/* Reads back the journal that an earlier run left. It cuts off what was torn, takes damaged calls from their copies,
 * and salvages the transactions in which that fails. The journal's own. May block. */
#pragma once

#include "daemon/journal_books.h"

/* Exists while a segment may have passed to the cache with no mark on the medium to say why. */
#define UNMARKED_PATH JOURNAL_FOLDER "/unmarked"

/* A checkpoint starts with the mark from which a replay goes on. */
void write_checkpoint(struct writer *writer, struct journal_position mark, uint64_t checksum,
                      const struct journal_books *books);
/* The segment of that mark; 0 for an empty checkpoint. */
uint64_t checkpoint_segment(struct bytes checkpoint);

/* Fills empty books and segments. -ESTALE if the checkpoint in options does not fit the journal. */
int journal_replay(const struct journal_options *options, struct journal_books *books, struct segments *segments,
                   struct losses *losses);
/* Tells the sink once more of all that follows the transaction retired. For a journal that is open. */
int journal_replay_again(const struct journal_options *options, uint64_t retired);
