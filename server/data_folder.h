/* The files of a server's data folder. Every call may block, and logs why it failed. */
#pragma once

#include "common/crypto.h"
#include "common/disk.h"
#include "common/loop.h"

#define DATA_FOLDER_BALLAST "server.ballast"
#define DATA_FOLDER_PACKS "packs"
#define DATA_FOLDER_SETTINGS "server.conf"

/* Opens its store, and sets it up first if it is empty: see admin_open(). */
int data_folder_open(struct disk *disk, struct loop *loop, struct kv_store **ret);
/* Of one that has been set up. */
int data_folder_load_key(struct disk *disk, struct secret_key *ret);

/* 1 if it is set up, and 0 if it is empty or only begun. */
int data_folder_probe(struct disk *disk);

/* Of a folder that is to take a backup of the server with this key: changes nothing, and refuses one that holds
 * anything but such a backup. */
int data_folder_check_backup(struct disk *disk, const struct secret_key *key);
/* Until it is finished, no server takes a first backup for a store. */
int data_folder_begin_backup(struct disk *disk, struct disk *source, struct kv_store **ret);
/* Only now are the settings copied, so that a backup which is refused changes none. */
int data_folder_finish_backup(struct disk *disk, struct disk *source);
