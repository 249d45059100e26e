/* Cuts data by its content, so that an insertion changes one chunk and leaves the later ones as they were. */
#pragma once

#include "common/bytes.h"

#define CHUNK_SIZE_MIN (64 * KIB)
#define CHUNK_SIZE_MAX (256 * KIB)

/* The length of the first chunk of data: about 128 KiB. data holds at least CHUNK_SIZE_MAX bytes, or all that is left.
 */
size_t chunker_cut(struct bytes data);
