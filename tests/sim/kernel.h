/* A model of the kernel in front of one Wolverine. Like the real one under BlueFS, it keeps names (also those that are
 * absent), attributes, listings and data until it is told that they have changed, so a missed invalidation shows as a
 * stale answer. It counts references, and forgets nodes at seeded moments.
 *
 * Each call runs the scheduler until it has its answer. Paths start at the root, which is "", and no symbolic link is
 * followed. Results are 0 or a negative errno. */
#pragma once

#include "common/record.h"
#include "daemon/wolverine.h"
#include "tests/sim/scheduler.h"

struct kernel;
/* Anything that is open: a file, a folder, a link. */
struct handle;

struct kernel *kernel_new(struct scheduler *scheduler, struct wolverine *wolverine);
/* Tells Wolverine nothing, as at an unmount. Its handles go with it. */
void kernel_free(struct kernel *kernel);

/* From now on a request that fails with -ENETDOWN is repeated until the server is back. */
void kernel_be_patient(struct kernel *kernel);
/* While it is, a request that would wait is interrupted, and fails with -EINTR. So no time passes. */
void kernel_set_hasty(struct kernel *kernel, bool hasty);
/* Forgets all that is not open. */
void kernel_drop_caches(struct kernel *kernel);
/* How many have reached Wolverine. */
uint64_t kernel_requests(const struct kernel *kernel);
/* How often it has been told that something has changed. */
uint64_t kernel_notices(const struct kernel *kernel);

bool path_is_below(const char *path, const char *folder);

/* These make the checks that the real kernel makes from its own look-ups. */

/* request is a REQUEST_CREATE, of which node and name are filled in here. */
int kernel_create(struct kernel *kernel, const char *path, struct request *request);
int kernel_link(struct kernel *kernel, const char *from, const char *to);
int kernel_unlink(struct kernel *kernel, const char *path);
int kernel_remove_folder(struct kernel *kernel, const char *path);
int kernel_rename(struct kernel *kernel, const char *from, const char *to, enum rename_mode mode);
int kernel_open(struct kernel *kernel, const char *path, struct handle **ret);

struct handle *handle_duplicate(struct handle *handle);
/* Its S_IFMT bits. */
mode_t handle_type(const struct handle *handle);
void handle_close(struct handle *handle);
DEFINE_CLEANUP(struct handle *, handle_close)

struct listing_entry {
        char name[NAME_SIZE_MAX + 1];
        uint64_t inode, next_offset;
        mode_t type;
};

/* With "." and "..". Empty when zeroed. */
struct listing {
        ARRAY(struct listing_entry) entries;
};

void listing_release(struct listing *listing);

/* These four answer from the caches where they can. */
int handle_stat(struct handle *handle, struct stat *ret);
/* Short only at the end of the file. */
int handle_read(struct handle *handle, uint64_t offset, size_t size, struct payload **ret);
int handle_read_link(struct handle *handle, struct payload **ret);
int handle_list(struct handle *handle, struct listing *ret);

/* Appends up to room entries from offset on; none at the end. */
int handle_list_part(struct handle *handle, uint64_t offset, size_t room, struct listing *listing);
/* Any request with no entry's name in it; node is filled in here. The reply's parts are joined in *ret_data, unless
 * that is NULL, and its other fields stay in the request. */
int handle_request(struct handle *handle, struct request *request, struct payload **ret_data);
/* The same for a REQUEST_COPY. */
int handle_copy(struct handle *source, struct handle *target, struct request *request);
