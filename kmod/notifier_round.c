#include "kmod/notifier_round.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <sys/uio.h>
#include <unistd.h>

#include "kmod/mountpoint.h"

static int send_message(int device, enum fuse_notify_code code, struct bytes body, struct bytes name) {
        struct fuse_out_header header = { .len = (uint32_t) (sizeof(header) + body.size + name.size), .error = code };
        struct iovec parts[] = {
                { &header, sizeof(header) },
                { (void *) body.data, body.size },
                { (void *) name.data, name.size },
        };

        return writev(device, parts, name.size > 0 ? 3 : 2) < 0 ? -errno : 0;
}

static int invalidate_entry(int device, struct node_id folder, const char *name) {
        struct fuse_notify_inval_entry_out body = { .parent = folder.value, .namelen = (uint32_t) strlen(name) };

        return send_message(device, FUSE_NOTIFY_INVAL_ENTRY, bytes_of(&body, sizeof(body)),
                            bytes_of(name, body.namelen + 1));
}

static int invalidate_node(int device, const struct notification *notification, const char *spare_name) {
        struct fuse_notify_inval_inode_out body = { .ino = notification->node.value,
                                                    .off = notification->content ? 0 : -1 };

        /* An earlier answer to READDIRPLUS or SETATTR may not have been taken in yet, and would be cached after the
         * invalidation. Its caller holds the inode's lock, which invalidating any entry waits for. */
        invalidate_entry(device, notification->node, spare_name);
        return send_message(device, FUSE_NOTIFY_INVAL_INODE, bytes_of(&body, sizeof(body)), (struct bytes){});
}

static void probe(int device, const struct notifier_round *round) {
        struct stat unused;

        int root = mountpoint_open(round->source, O_PATH);
        if (root < 0)
                return;
        if (fstatat(root, round->spare_name, &unused, 0) < 0 && errno == ENOENT &&
            invalidate_entry(device, NODE_ROOT, round->spare_name) >= 0)
                fstatat(root, round->spare_name, &unused, 0);
        close(root);
}

void notifier_round_run(struct notifier_round *round, const struct kernel_thread *thread) {
        int device = kernel_thread_device(thread);

        if (round->probe)
                probe(device, round);

        for (struct notification *each = round->notifications; each && !kernel_thread_is_stopping(thread);
             each = notification_next(each))
                each->result = each->name[0] != '\0' ? invalidate_entry(device, each->node, each->name)
                                                     : invalidate_node(device, each, round->spare_name);
}
