/* Copies a store, as it was at one instant, into another data folder. It may run beside a server. May block.
 *
 * The copy has packs of its own. The chunks that it lacks, or holds damaged, are added first, which changes no file
 * that it shows; then one transaction makes its rows equal to the source's. So an interrupted backup leaves the earlier
 * one whole. */
#pragma once

#include "server/admin.h"
#include "server/store_parts.h"

/* -ESTALE, with nothing changed, if the copy has commits that the source has not. -EAGAIN if a collection took chunks
 * from under it: it can be run again, and keeps what it has copied. */
int backup_store(struct store_parts source, struct store_parts copy, struct backup_result *ret);
