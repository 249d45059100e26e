/* The transactions that a volume has applied. They are remembered for good, so that a repeat is recognised however late
 * it comes. */
#pragma once

#include "server/rows.h"

/* Appends the forwards that the transaction had. False if it has not been applied. */
bool outcomes_recall(struct rows *rows, struct version transaction, uint64_t *ret_commit, struct writer *forwards);
void outcomes_remember(struct rows *rows, struct version transaction, uint64_t commit, struct bytes forwards);
/* The commit that shows a transaction, or 0 if it has not been applied. */
uint64_t outcomes_commit_of(struct rows *rows, struct version transaction);

/* Makes a transaction the last of its stream. False if its predecessor has another successor: the stream has forked. */
bool outcomes_extend_stream(struct rows *rows, const struct transaction *transaction);
