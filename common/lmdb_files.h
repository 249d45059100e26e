/* Making, opening and removing the two files of an LMDB environment, for common/lmdb_store.c. */
#pragma once

#include <lmdb.h>

#include "common/disk.h"

/* This process must not have the environment open: closing any descriptor of the lock file drops all its locks. */
int lmdb_files_open(int folder_fd, const char *name, enum kv_durability durability, MDB_env **ret);
int lmdb_files_remove(int folder_fd, const char *name);

/* A result of LMDB as 0 or a negative errno. fd is any file on the same disk. */
int lmdb_errno(int result, int fd);
