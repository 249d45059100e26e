/* A disk on which a bad sector reads as wrong bytes, for files whose checksums catch those: it is then damage like any
 * other, and what lies around it can be used. A disk that fails as a whole still gives -EIO. */
#pragma once

#include "common/disk.h"

/* inner outlives the result and its files, and is not closed with it. A file that has no readable block, and is so
 * short that one flaw could cause that, is judged by whether the file at witness_path is readable. */
struct disk *bad_sectors_cover(struct disk *inner, const char *witness_path);
