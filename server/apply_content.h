/* Applies what a transaction writes into its objects. */
#pragma once

#include "server/plan.h"

/* Lists, once each, the chunks that some changes name and the volume lacks. */
void find_missing_chunks(struct draft *draft, struct bytes changes, struct writer *missing);

/* Fills a new object, or changes a file. If another machine has changed that file since the client's base, and to
 * something else, the subject goes on as a copy that is built from the base, and has no name yet. */
void apply_content(struct draft *draft, const struct plan *plan, struct subject *subject);

/* Gives a file the map of source in the view content, with the size, time and data version of inode. What it had
 * becomes an earlier version. */
void replace_content(struct draft *draft, struct draft_object *file, struct rows *content, struct object_id source,
                     const struct inode *inode);

/* Mode, owners, times and extended attributes, each by itself: the later transaction wins. */
void apply_attributes(struct draft *draft, const struct subject *subject);
