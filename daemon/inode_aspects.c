#include "daemon/inode_aspects.h"

unsigned inode_changed_aspects(const struct inode *before, const struct inode *after) {
        return (before->mode != after->mode ? ASPECT_MODE : 0) | (before->uid != after->uid ? ASPECT_UID : 0) |
               (before->gid != after->gid ? ASPECT_GID : 0) | (before->links != after->links ? ASPECT_LINKS : 0) |
               (timestamp_equal(before->atime, after->atime) ? 0 : ASPECT_ATIME) |
               (timestamp_equal(before->mtime, after->mtime) ? 0 : ASPECT_MTIME) |
               (version_equal(before->data_version, after->data_version) ? 0 : ASPECT_DATA);
}

void inode_copy_aspects(struct inode *to, const struct inode *from, unsigned aspects) {
        if (aspects & ASPECT_MODE)
                to->mode = from->mode;
        if (aspects & ASPECT_UID)
                to->uid = from->uid;
        if (aspects & ASPECT_GID)
                to->gid = from->gid;
        if (aspects & ASPECT_LINKS)
                to->links = from->links;
        if (aspects & ASPECT_ATIME)
                to->atime = from->atime;
        if (aspects & ASPECT_MTIME)
                to->mtime = from->mtime;
        if (aspects & ASPECT_DATA) {
                to->size = from->size;
                to->allocated = from->allocated;
                to->data_version = from->data_version;
        }
}

bool inode_change_unlinks(const struct inode_change *change) {
        return !change->created && change->before.links > 0 && change->after.links == 0;
}
