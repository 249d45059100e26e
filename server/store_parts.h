/* What a data folder is made of, for the work that needs all of it. */
#pragma once

#include "server/blobs.h"

struct store_parts {
        struct kv_store *store;
        struct blob_store *blobs;
        struct disk *disk; /* that holds the store, and its reserve */
};
