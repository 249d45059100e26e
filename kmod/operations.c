/* The kernel's upcalls, each turned into a request. The kernel has checked permissions and applied the umask.
 *
 * What is left out is answered with ENOSYS, once, and the kernel does without: locks stay within the machine, FLUSH is
 * not sent, and a file is made by MKNOD, which unlike CREATE opens nothing and so is followed by no RELEASE. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/xattr.h>

#include "common/record.h"
#include "kmod/replies.h"

/* A call after which the kernel may remember what the name means. */
static struct upcall *upcall_for_name(fuse_req_t fuse, enum request_kind kind, fuse_ino_t folder, const char *name,
                                      void (*reply)(struct upcall *call)) {
        struct upcall *call = upcall_new(fuse, kind, folder, name, reply);

        notifier_name_was_shown(call->kmod->notifier, call->request.node, call->request.name);
        return call;
}

static void on_lookup(fuse_req_t fuse, fuse_ino_t folder, const char *name) {
        struct kmod *kmod = fuse_req_userdata(fuse);

        if (notifier_claims_lookup(kmod->notifier, name))
                fuse_reply_entry(fuse, &(struct fuse_entry_param){ .entry_timeout = CACHE_FOREVER });
        else
                upcall_submit(upcall_for_name(fuse, REQUEST_LOOKUP, folder, name, reply_entry));
}

static void on_forget_many(fuse_req_t fuse, size_t count, struct fuse_forget_data *nodes) {
        struct kmod *kmod = fuse_req_userdata(fuse);

        for (size_t i = 0; i < count; i++) {
                struct node_id node = { nodes[i].ino };
                wolverine_forget(kmod->wolverine, node, nodes[i].nlookup);
                notifier_forget(kmod->notifier, node);
        }
        fuse_reply_none(fuse);
}

static void on_forget(fuse_req_t fuse, fuse_ino_t node, uint64_t count) {
        on_forget_many(fuse, 1, &(struct fuse_forget_data){ node, count });
}

static void on_getattr(fuse_req_t fuse, fuse_ino_t node, struct fuse_file_info *file) {
        (void) file;
        upcall_submit(upcall_new(fuse, REQUEST_GET_ATTRIBUTES, node, NULL, reply_attributes));
}

static unsigned fields_of(int wanted) {
        static const struct {
                int wanted;
                enum set_field field;
        } table[] = {
                { FUSE_SET_ATTR_MODE, SET_MODE },
                { FUSE_SET_ATTR_UID, SET_UID },
                { FUSE_SET_ATTR_GID, SET_GID },
                { FUSE_SET_ATTR_SIZE, SET_SIZE },
                { FUSE_SET_ATTR_ATIME, SET_ATIME },
                { FUSE_SET_ATTR_MTIME, SET_MTIME },
                { FUSE_SET_ATTR_ATIME_NOW, SET_ATIME_NOW },
                { FUSE_SET_ATTR_MTIME_NOW, SET_MTIME_NOW },
                { FUSE_SET_ATTR_KILL_SUID, SET_DROP_PRIVILEGES },
        };
        unsigned fields = 0;

        for (size_t i = 0; i < ELEMENTS(table); i++)
                if (wanted & table[i].wanted)
                        fields |= table[i].field;
        if (fields & SET_ATIME_NOW)
                fields &= ~(unsigned) SET_ATIME;
        if (fields & SET_MTIME_NOW)
                fields &= ~(unsigned) SET_MTIME;

        /* Where a local disk would lose setuid and nothing else (before a write or fallocate, and in chown(-1, -1)),
         * the kernel sends a SETATTR that sets nothing. */
        return fields != 0 ? fields : SET_DROP_PRIVILEGES;
}

static struct timestamp timestamp_of(struct timespec time) {
        return (struct timestamp){ time.tv_sec, (uint32_t) time.tv_nsec };
}

static void on_setattr(fuse_req_t fuse, fuse_ino_t node, struct stat *values, int wanted, struct fuse_file_info *file) {
        struct upcall *call = upcall_new(fuse, REQUEST_SET_ATTRIBUTES, node, NULL, reply_attributes);

        (void) file;
        call->request.set.fields = fields_of(wanted);
        call->request.set.mode = values->st_mode;
        call->request.set.uid = values->st_uid;
        call->request.set.gid = values->st_gid;
        call->request.set.size = (uint64_t) values->st_size;
        call->request.set.atime = timestamp_of(values->st_atim);
        call->request.set.mtime = timestamp_of(values->st_mtim);
        upcall_submit(call);
}

static void on_readlink(fuse_req_t fuse, fuse_ino_t node) {
        upcall_submit(upcall_new(fuse, REQUEST_READ_LINK, node, NULL, reply_link_text));
}

static struct upcall *creation(fuse_req_t fuse, fuse_ino_t folder, const char *name, mode_t mode) {
        struct upcall *call = upcall_for_name(fuse, REQUEST_CREATE, folder, name, reply_entry);

        call->request.create.mode = mode;
        call->request.create.uid = fuse_req_ctx(fuse)->uid;
        call->request.create.gid = fuse_req_ctx(fuse)->gid;
        return call;
}

static void on_mknod(fuse_req_t fuse, fuse_ino_t folder, const char *name, mode_t mode, dev_t device) {
        struct upcall *call = creation(fuse, folder, name, mode);

        call->request.create.device = device;
        upcall_submit(call);
}

static void on_mkdir(fuse_req_t fuse, fuse_ino_t folder, const char *name, mode_t mode) {
        upcall_submit(creation(fuse, folder, name, S_IFDIR | (mode & ALLPERMS)));
}

static void on_symlink(fuse_req_t fuse, const char *text, fuse_ino_t folder, const char *name) {
        struct upcall *call = creation(fuse, folder, name, S_IFLNK | ACCESSPERMS);

        call->request.data = bytes_of_string(text);
        upcall_submit(call);
}

static void on_link(fuse_req_t fuse, fuse_ino_t target, fuse_ino_t folder, const char *name) {
        struct upcall *call = upcall_for_name(fuse, REQUEST_LINK, folder, name, reply_entry);

        call->request.link.target.value = target;
        upcall_submit(call);
}

static void on_unlink(fuse_req_t fuse, fuse_ino_t folder, const char *name) {
        upcall_submit(upcall_new(fuse, REQUEST_UNLINK, folder, name, reply_empty));
}

static void on_rmdir(fuse_req_t fuse, fuse_ino_t folder, const char *name) {
        upcall_submit(upcall_new(fuse, REQUEST_REMOVE_FOLDER, folder, name, reply_empty));
}

static void on_rename(fuse_req_t fuse, fuse_ino_t folder, const char *name, fuse_ino_t new_folder, const char *new_name,
                      unsigned flags) {
        if (flags != 0 && flags != RENAME_NOREPLACE && flags != RENAME_EXCHANGE) {
                fuse_reply_err(fuse, EINVAL);
                return;
        }

        struct upcall *call = upcall_new(fuse, REQUEST_RENAME, folder, name, reply_empty);
        call->request.rename.folder.value = new_folder;
        call->request.rename.name = bytes_of_string(new_name);
        call->request.rename.mode = flags == RENAME_NOREPLACE  ? RENAME_MODE_KEEP
                                    : flags == RENAME_EXCHANGE ? RENAME_MODE_EXCHANGE
                                                               : RENAME_MODE_REPLACE;
        notifier_name_was_shown(call->kmod->notifier, call->request.rename.folder, call->request.rename.name);
        upcall_submit(call);
}

/* After ENOSYS the kernel opens without asking, and keeps its caches from one open to the next. */
static void reply_open(fuse_req_t fuse, bool kernel_skips, struct fuse_file_info *file) {
        file->keep_cache = true;
        if (kernel_skips)
                fuse_reply_err(fuse, ENOSYS);
        else
                fuse_reply_open(fuse, file);
}

static void on_open(fuse_req_t fuse, fuse_ino_t node, struct fuse_file_info *file) {
        const struct kmod *kmod = fuse_req_userdata(fuse);

        (void) node;
        reply_open(fuse, kmod->kernel_skips_open, file);
}

static void on_opendir(fuse_req_t fuse, fuse_ino_t node, struct fuse_file_info *file) {
        const struct kmod *kmod = fuse_req_userdata(fuse);

        (void) node;
        file->cache_readdir = true;
        reply_open(fuse, kmod->kernel_skips_opendir, file);
}

static void on_readdirplus(fuse_req_t fuse, fuse_ino_t node, size_t size, off_t offset, struct fuse_file_info *file) {
        struct upcall *call = upcall_new(fuse, REQUEST_LIST, node, NULL, reply_listing);

        (void) file;
        call->room = size;
        call->listing = memory_allocate(size);
        call->request.list.offset = (uint64_t) offset;
        call->request.list.add = reply_add_to_listing;
        upcall_submit(call);
}

static void on_read(fuse_req_t fuse, fuse_ino_t node, size_t size, off_t offset, struct fuse_file_info *file) {
        struct upcall *call = upcall_new(fuse, REQUEST_READ, node, NULL, reply_data);

        (void) file;
        call->request.range.offset = (uint64_t) offset;
        call->request.range.length = size;
        upcall_submit(call);
}

struct size_inquiry {
        struct request request;
        off_t size;
};

static void on_size(struct request *request, int result) {
        if (result >= 0)
                CONTAINER_OF(request, struct size_inquiry, request)->size = request->reply.attributes.st_size;
}

/* A write through an O_APPEND descriptor says so also under RWF_NOAPPEND. Only its offset can tell, by not being where
 * the kernel believes the end to be. */
static bool may_be_at_end(struct kmod *kmod, struct node_id node, off_t offset) {
        struct size_inquiry inquiry = { { .kind = REQUEST_GET_ATTRIBUTES, .node = node, .done = on_size }, offset };

        if (notifier_size_is_in_doubt(kmod->notifier, node))
                return true;
        wolverine_submit(kmod->wolverine, &inquiry.request);
        if (inquiry.request.parked)
                wolverine_interrupt(kmod->wolverine, &inquiry.request);
        return inquiry.size == offset;
}

static void on_write(fuse_req_t fuse, fuse_ino_t node, const char *data, size_t size, off_t offset,
                     struct fuse_file_info *file) {
        struct upcall *call = upcall_new(fuse, REQUEST_WRITE, node, NULL, reply_written);

        call->request.data = bytes_of(data, size);
        call->request.write.offset = (uint64_t) offset;
        /* A page of a shared mapping belongs where it is, whichever descriptor carries it. */
        call->carries_mapped_pages = file->writepage;
        call->request.write.append =
                (file->flags & O_APPEND) && !file->writepage && may_be_at_end(call->kmod, call->request.node, offset);
        call->request.write.drop_privileges = kmod_write_drops_privileges(call->kmod);
        upcall_submit(call);
}

static void on_fallocate(fuse_req_t fuse, fuse_ino_t node, int mode, off_t offset, off_t length,
                         struct fuse_file_info *file) {
        const int zeroing = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE;

        (void) file;
        if (mode & ~(zeroing | FALLOC_FL_KEEP_SIZE)) {
                fuse_reply_err(fuse, EOPNOTSUPP);
                return;
        }

        struct upcall *call = upcall_new(fuse, REQUEST_ALLOCATE, node, NULL, reply_empty);
        call->request.range.offset = (uint64_t) offset;
        call->request.range.length = (uint64_t) length;
        call->request.allocate.zero = mode & zeroing;
        call->request.allocate.keep_size = mode & FALLOC_FL_KEEP_SIZE;
        upcall_submit(call);
}

/* The kernel writes both files' dirty pages back first, has the target lose setuid, and drops its pages afterwards. */
static void on_copy_file_range(fuse_req_t fuse, fuse_ino_t source, off_t source_offset,
                               struct fuse_file_info *source_file, fuse_ino_t node, off_t offset,
                               struct fuse_file_info *file, size_t length, int flags) {
        struct upcall *call = upcall_new(fuse, REQUEST_COPY, node, NULL, reply_copied);

        (void) source_file;
        (void) file;
        (void) flags;
        call->request.copy.source.value = source;
        call->request.copy.offset = (uint64_t) offset;
        call->request.range.offset = (uint64_t) source_offset;
        /* The reply counts in 32 bits. */
        call->request.range.length = MIN(length, GIB);
        upcall_submit(call);
}

static void on_lseek(fuse_req_t fuse, fuse_ino_t node, off_t offset, int whence, struct fuse_file_info *file) {
        (void) file;
        if (offset < 0 || (whence != SEEK_DATA && whence != SEEK_HOLE)) {
                fuse_reply_err(fuse, offset < 0 ? ENXIO : EINVAL);
                return;
        }

        enum request_kind kind = whence == SEEK_DATA ? REQUEST_SEEK_DATA : REQUEST_SEEK_HOLE;
        struct upcall *call = upcall_new(fuse, kind, node, NULL, reply_offset);
        call->request.range.offset = (uint64_t) offset;
        upcall_submit(call);
}

static void on_fsync(fuse_req_t fuse, fuse_ino_t node, int data_only, struct fuse_file_info *file) {
        (void) data_only;
        (void) file;
        upcall_submit(upcall_new(fuse, REQUEST_SYNC_JOURNAL, node, NULL, reply_empty));
}

static void on_statfs(fuse_req_t fuse, fuse_ino_t node) {
        struct kmod *kmod = fuse_req_userdata(fuse);
        struct statvfs space = {};

        (void) node;
        wolverine_statfs(kmod->wolverine, &space);
        fuse_reply_statfs(fuse, &space);
}

/* The kernel and ls ask for security.* and system.* all the time. Those never reach Wolverine, and so never wait. */
static bool refuse_xattr(fuse_req_t fuse, const char *name) {
        int r = xattr_name_check(bytes_of_string(name));

        if (r < 0)
                fuse_reply_err(fuse, -r);
        return r < 0;
}

static void on_getxattr(fuse_req_t fuse, fuse_ino_t node, const char *name, size_t size) {
        if (refuse_xattr(fuse, name))
                return;

        struct upcall *call = upcall_new(fuse, REQUEST_GET_XATTR, node, name, reply_xattr);
        call->room = size;
        upcall_submit(call);
}

static void on_listxattr(fuse_req_t fuse, fuse_ino_t node, size_t size) {
        struct upcall *call = upcall_new(fuse, REQUEST_LIST_XATTRS, node, NULL, reply_xattr);

        call->room = size;
        upcall_submit(call);
}

static void on_setxattr(fuse_req_t fuse, fuse_ino_t node, const char *name, const char *value, size_t size, int flags) {
        if (refuse_xattr(fuse, name))
                return;

        struct upcall *call = upcall_new(fuse, REQUEST_SET_XATTR, node, name, reply_empty);
        call->request.data = bytes_of(value, size);
        call->request.xattr.mode = flags & XATTR_CREATE    ? XATTR_MODE_CREATE
                                   : flags & XATTR_REPLACE ? XATTR_MODE_REPLACE
                                                           : XATTR_MODE_ANY;
        upcall_submit(call);
}

static void on_removexattr(fuse_req_t fuse, fuse_ino_t node, const char *name) {
        if (!refuse_xattr(fuse, name))
                upcall_submit(upcall_new(fuse, REQUEST_REMOVE_XATTR, node, name, reply_empty));
}

const struct fuse_lowlevel_ops kmod_operations = {
        .init = kmod_negotiate,
        .lookup = on_lookup,
        .forget = on_forget,
        .forget_multi = on_forget_many,
        .getattr = on_getattr,
        .setattr = on_setattr,
        .readlink = on_readlink,
        .mknod = on_mknod,
        .mkdir = on_mkdir,
        .symlink = on_symlink,
        .link = on_link,
        .unlink = on_unlink,
        .rmdir = on_rmdir,
        .rename = on_rename,
        .open = on_open,
        .opendir = on_opendir,
        .readdirplus = on_readdirplus,
        .read = on_read,
        .write = on_write,
        .fallocate = on_fallocate,
        .copy_file_range = on_copy_file_range,
        .lseek = on_lseek,
        .fsync = on_fsync,
        .fsyncdir = on_fsync,
        .statfs = on_statfs,
        .getxattr = on_getxattr,
        .listxattr = on_listxattr,
        .setxattr = on_setxattr,
        .removexattr = on_removexattr,
};
