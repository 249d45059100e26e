/* A key-value store in an LMDB file, with a lock file beside it. Several processes may have it open at once, and one
 * process several times.
 *
 * LMDB trusts its file. Here every value carries a checksum that covers its key, a key is reported missing only between
 * two sound neighbours, and a fault or a failed assertion inside LMDB comes back as -EUCLEAN. */
#pragma once

#include "common/disk.h"

/* name is one component, in the folder that folder_fd is open on. Otherwise as disk_open_store(). A store can grow to
 * 256 GiB (256 MiB on a 32-bit machine) or to a multiple of its size when opened, and then gives -ENOSPC until it is
 * opened anew. */
int lmdb_store_open(int folder_fd, const char *name, enum kv_durability durability, struct kv_store **ret);
int lmdb_store_remove(int folder_fd, const char *name);
