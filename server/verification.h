/* Reads all of a store, rows and chunks, and finds what is damaged. It may run beside a server. May block. */
#pragma once

#include "server/admin.h"
#include "server/blobs.h"

/* As admin_verify(). */
int verify_store(struct kv_store *store, struct blob_store *blobs, finding_visitor visit, void *context);
