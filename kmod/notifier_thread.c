/* This thread may outlive SIGKILL: see stand_in.h. So it has a descriptor table of its own, and all else that the
 * daemon has open, such as the home's lock, closes regardless. That is also why it writes its messages itself, and not
 * through libfuse. */
#include "kmod/notifier_thread.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/eventfd.h>
#include <sys/uio.h>
#include <unistd.h>

struct notifier_thread {
        pthread_t id;
        int device, finished;
        char *spare_name, *probe_path;

        sem_t started, wanted;
        atomic_bool stopping, round_is_finished;
        bool joined;
        struct notifier_round round;
};

static int send_message(const struct notifier_thread *thread, enum fuse_notify_code code, struct bytes body,
                        struct bytes name) {
        struct fuse_out_header header = { .len = (uint32_t) (sizeof(header) + body.size + name.size), .error = code };
        struct iovec parts[] = {
                { &header, sizeof(header) },
                { (void *) body.data, body.size },
                { (void *) name.data, name.size },
        };

        return writev(thread->device, parts, name.size > 0 ? 3 : 2) < 0 ? -errno : 0;
}

static int invalidate_entry(const struct notifier_thread *thread, struct node_id folder, const char *name) {
        struct fuse_notify_inval_entry_out body = { .parent = folder.value, .namelen = (uint32_t) strlen(name) };

        return send_message(thread, FUSE_NOTIFY_INVAL_ENTRY, bytes_of(&body, sizeof(body)),
                            bytes_of(name, body.namelen + 1));
}

static int invalidate_node(const struct notifier_thread *thread, struct node_id node, bool content) {
        struct fuse_notify_inval_inode_out body = { .ino = node.value, .off = content ? 0 : -1 };

        /* An earlier answer to READDIRPLUS or SETATTR may not have been taken in yet, and would be cached after the
         * invalidation. Its caller holds the inode's lock, which invalidating any entry waits for. */
        invalidate_entry(thread, node, thread->spare_name);
        return send_message(thread, FUSE_NOTIFY_INVAL_INODE, bytes_of(&body, sizeof(body)), (struct bytes){});
}

static void probe(const struct notifier_thread *thread) {
        struct stat unused;

        if (lstat(thread->probe_path, &unused) < 0 && errno == ENOENT &&
            invalidate_entry(thread, NODE_ROOT, thread->spare_name) >= 0)
                lstat(thread->probe_path, &unused);
}

static void run_round(struct notifier_thread *thread) {
        if (thread->round.probe)
                probe(thread);

        for (struct notification *each = thread->round.notifications; each && !thread->stopping;
             each = notification_next(each))
                each->result = each->name[0] != '\0' ? invalidate_entry(thread, each->node, each->name)
                                                     : invalidate_node(thread, each->node, each->content);
}

/* Before Linux 5.9 the table stays shared, and only the protection against SIGKILL is lost. */
static void keep_only_own_descriptors(const struct notifier_thread *thread) {
        unsigned low = (unsigned) MIN(thread->device, thread->finished);
        unsigned high = (unsigned) MAX(thread->device, thread->finished);

        if (close_range(high + 1, ~0U, CLOSE_RANGE_UNSHARE) < 0)
                return;
        if (low > 0)
                close_range(0, low - 1, 0);
        if (high > low + 1)
                close_range(low + 1, high - 1, 0);
}

static void wait_for(sem_t *semaphore) {
        while (sem_wait(semaphore) < 0 && errno == EINTR)
                continue;
}

static void *run(void *context) {
        struct notifier_thread *thread = context;

        keep_only_own_descriptors(thread);
        sem_post(&thread->started);
        for (wait_for(&thread->wanted); !thread->stopping; wait_for(&thread->wanted)) {
                run_round(thread);
                thread->round_is_finished = true;
                eventfd_write(thread->finished, 1);
        }
        return NULL;
}

static int start(struct notifier_thread *thread) {
        sigset_t all, before;

        sigfillset(&all);
        pthread_sigmask(SIG_SETMASK, &all, &before);
        int r = -pthread_create(&thread->id, NULL, run, thread);
        pthread_sigmask(SIG_SETMASK, &before, NULL);
        if (r < 0)
                return r;

        pthread_setname_np(thread->id, "notifier");
        wait_for(&thread->started);
        return 0;
}

int notifier_thread_new(int fd, const char *mountpoint, const char *spare_name, struct notifier_thread **ret) {
        struct notifier_thread *thread = NEW(struct notifier_thread);

        thread->spare_name = string_format("%s", spare_name);
        thread->probe_path = string_format("%s/%s", mountpoint, spare_name);
        sem_init(&thread->started, 0, 0);
        sem_init(&thread->wanted, 0, 0);
        thread->device = fcntl(fd, F_DUPFD_CLOEXEC, 0);
        thread->finished = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);

        int r = thread->device < 0 || thread->finished < 0 ? -errno : start(thread);
        if (r < 0) {
                thread->joined = true;
                notifier_thread_free(thread);
                return r;
        }
        *ret = thread;
        return 0;
}

bool notifier_thread_stop(struct notifier_thread *thread) {
        if (!atomic_exchange(&thread->stopping, true))
                sem_post(&thread->wanted);
        if (!thread->joined)
                thread->joined = pthread_tryjoin_np(thread->id, NULL) == 0;
        return thread->joined;
}

void notifier_thread_free(struct notifier_thread *thread) {
        if (!notifier_thread_stop(thread)) {
                pthread_detach(thread->id);
                return;
        }

        if (thread->device >= 0)
                close(thread->device);
        if (thread->finished >= 0)
                close(thread->finished);
        sem_destroy(&thread->started);
        sem_destroy(&thread->wanted);
        notifications_free(thread->round.notifications);
        free(thread->spare_name);
        free(thread->probe_path);
        free(thread);
}

int notifier_thread_fd(const struct notifier_thread *thread) {
        return thread->finished;
}

void notifier_thread_start_round(struct notifier_thread *thread, struct notifier_round round) {
        thread->round = round;
        sem_post(&thread->wanted);
}

bool notifier_thread_finish_round(struct notifier_thread *thread, struct notifier_round *ret) {
        eventfd_t unused;

        if (eventfd_read(thread->finished, &unused) < 0 || !atomic_exchange(&thread->round_is_finished, false))
                return false;
        *ret = thread->round;
        thread->round = (struct notifier_round){};
        return true;
}
