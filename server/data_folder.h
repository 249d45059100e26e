/* The files of a server's data folder. Every call may block, and logs why it failed. */
#pragma once

#include "common/crypto.h"
#include "common/disk.h"
#include "common/loop.h"

#define DATA_FOLDER_PACKS "packs"

/* Opens its store, and sets it up first if it is empty: see admin_open(). */
int data_folder_open(struct disk *disk, struct loop *loop, struct kv_store **ret);
/* Of one that has been set up. */
int data_folder_load_key(struct disk *disk, struct secret_key *ret);
