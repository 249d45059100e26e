/* Messages that share one zstd frame, in a COMPRESSED. For any thread. */
#pragma once

#include "common/message.h"

/* Whether an encoded message is of a type that carries data or records. The others are small, or lists of hashes. */
bool compression_suits(struct bytes encoded);
/* Guesses from a sample of a few KiB, in microseconds. */
bool compression_is_promising(struct payload *const messages[], size_t count);

/* An encoded COMPRESSED; or NULL if that would save too little, or be beyond the limits. */
struct payload *compression_pack(struct payload *const messages[], size_t count);
/* Calls take with each encoded message, which it borrows, until that returns false. -EBADMSG before any call. */
int compression_unpack(const struct message *compressed, bool (*take)(void *context, struct payload *encoded),
                       void *context);
