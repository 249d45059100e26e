/* Gives a file the content of a version that the server has. No chunk is read or written. */
#pragma once

#include "server/draft.h"

/* version is an inode that source has, or had; source may be the file itself. What the file held becomes a superseded
 * version. False, with nothing changed, if that version is gone. */
bool content_copy(struct draft *draft, struct draft_object *file, struct object_id source, const struct inode *version);
