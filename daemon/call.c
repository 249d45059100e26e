#include "daemon/call.h"

#include <errno.h>

/* Programs size their reads and writes by it. */
#define PREFERRED_BLOCK_SIZE (128 * KIB)
#define FOLDER_SIZE 4096
#define STAT_BLOCK_SIZE 512

int call_object(struct call *call, struct node_id node, struct object_view *ret) {
        struct object_id id = nodes_object(call->services->nodes, node);
        return object_is_none(id) ? -ESTALE : view_object(call->view, id, ret);
}

int call_folder(struct call *call, struct node_id node, struct object_view *ret) {
        int r = call_object(call, node, ret);
        return r < 0 || S_ISDIR(ret->state.inode.mode) ? r : -ENOTDIR;
}

int call_file(struct call *call, struct node_id node, struct object_view *ret) {
        int r = call_object(call, node, ret);
        if (r < 0 || S_ISREG(ret->state.inode.mode))
                return r;
        return S_ISDIR(ret->state.inode.mode) ? -EISDIR : -EINVAL;
}

int call_child(struct call *call, struct object_id id, struct object_view *ret) {
        int r = view_object(call->view, id, ret);
        if (r < 0)
                return r == -ESTALE ? -EIO : r;

        /* Another machine gave it this name while this one took its last. Writes would go nowhere until that is sent.
         */
        return ret->state.unlinked ? -EBUSY : 0;
}

static struct timespec timespec_of(struct timestamp time) {
        return (struct timespec){ (time_t) time.seconds, (long) time.nanoseconds };
}

struct stat call_attributes(const struct call *call, struct object_id id, const struct inode *inode) {
        bool folder = S_ISDIR(inode->mode);

        return (struct stat){
                .st_ino = id.value,
                .st_mode = inode->mode,
                .st_nlink = inode->links,
                .st_uid = inode->uid == ID_OF_OWNER ? call->services->uid : inode->uid,
                .st_gid = inode->gid == ID_OF_OWNER ? call->services->gid : inode->gid,
                .st_rdev = inode->device,
                .st_size = (off_t) (folder ? FOLDER_SIZE : inode->size),
                .st_blksize = PREFERRED_BLOCK_SIZE,
                .st_blocks = (blkcnt_t) howmany(folder ? FOLDER_SIZE : inode->allocated, STAT_BLOCK_SIZE),
                .st_atim = timespec_of(inode->atime),
                .st_mtim = timespec_of(inode->mtime),
                .st_ctim = timespec_of(inode->ctime),
        };
}

uint32_t call_stored_uid(const struct call *call, uid_t uid) {
        return uid == call->services->uid ? ID_OF_OWNER : uid;
}

uint32_t call_stored_gid(const struct call *call, gid_t gid) {
        return gid == call->services->gid ? ID_OF_OWNER : gid;
}
