/* Looks for the folders of one mount that seem to hold a cache device. The medium may hang, so this is done on a thread
 * of its own. It follows no symbolic link, enters no other mount, and writes nothing. Loop thread only. */
#pragma once

#include "common/loop.h"
#include "devices/mount_table.h"

struct medium_search;

/* With no place to look in yet. It keeps nothing of mounts and mount. */
struct medium_search *medium_search_new(const struct mount_table *mounts, const struct mount_entry *mount);
/* Not from inside its done, which is then not called any more. A thread that hangs is left behind. Accepts NULL. */
void medium_search_free(struct medium_search *search);

/* These name places, before the start. */
void medium_search_add_root(struct medium_search *search);
/* Of a root with very many, only the first. */
void medium_search_add_subfolders(struct medium_search *search);
/* Wherever a folder would be now, if this medium was mounted elsewhere when it had that path. */
void medium_search_add_moved(struct medium_search *search, const char *former_path);

void medium_search_start(struct medium_search *search, struct loop *loop, void (*done)(void *context), void *context);
/* After done: the absolute paths one by one, and then NULL. */
const char *medium_search_finding(const struct medium_search *search, size_t index);
