#include "kmod/revisits.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>
#include <uthash.h>

#include "common/codec.h"
#include "kmod/mountpoint.h"
#include "kmod/notification_queue.h"

/* Located together, so that what must be fetched for them shares a round trip. */
#define BATCH_SIZE_MAX 256
/* The kernel gives ESTALE if it cannot take the locks for moving a folder at once. */
#define ATTEMPTS_MAX 8

struct doubt {
        struct node_id node;
        uint64_t number; /* new with each change */
        UT_hash_handle hh;
};

struct revisit {
        struct request request;
        struct revisits *revisits; /* NULL once abandoned */
        bool is_locating, is_wanted;
        uint64_t doubt;      /* its number when the node was located; 0 for none */
        struct writer names; /* as REQUEST_LOCATE gives them */
        struct stat expected;
        bool confirmed;
};

struct revisits {
        struct wolverine *wolverine;
        const char *source;
        struct kernel_thread *thread;
        struct timer timer;
        void (*progressed)(void *context);
        void *context;

        struct notification_queue queue;
        struct notification *taken; /* from the queue, and not yet in a batch */
        ARRAY(struct revisit *) batch;
        size_t locating;
        uint64_t oldest_taken; /* until the last of them has ended */

        struct doubt *doubts;
        uint64_t last_doubt;
};

static struct doubt *find_doubt(const struct revisits *revisits, struct node_id node) {
        struct doubt *doubt = NULL;

        HASH_FIND(hh, revisits->doubts, &node, sizeof(node), doubt);
        return doubt;
}

static void end_doubt(struct revisits *revisits, struct doubt *doubt) {
        HASH_DEL(revisits->doubts, doubt);
        free(doubt);
}

void revisits_doubt_size(struct revisits *revisits, struct node_id node) {
        struct doubt *doubt = find_doubt(revisits, node);

        if (!doubt) {
                doubt = NEW(struct doubt);
                doubt->node = node;
                HASH_ADD(hh, revisits->doubts, node, sizeof(node), doubt);
        }
        doubt->number = ++revisits->last_doubt;
}

bool revisits_size_is_in_doubt(const struct revisits *revisits, struct node_id node) {
        return find_doubt(revisits, node);
}

void revisits_forget(struct revisits *revisits, struct node_id node) {
        struct doubt *doubt = find_doubt(revisits, node);

        if (doubt && !wolverine_node_is_referenced(revisits->wolverine, node))
                end_doubt(revisits, doubt);
}

/* A name at a time, so that no symbolic link is followed and no path is too long. */
static int walk(int root, struct bytes names, struct stat *ret) {
        int current = root, r = 0;

        for (size_t end = names.size; end > 0 && r >= 0;) {
                const uint8_t *before = memrchr(names.data, '\0', end - 1);
                end = before ? (size_t) (before + 1 - names.data) : 0;

                int next = openat(current, (const char *) names.data + end, O_PATH | O_NOFOLLOW | O_CLOEXEC);
                r = next < 0 ? -errno : 0;
                if (current != root)
                        close(current);
                current = next;
        }
        if (r < 0)
                return r;

        r = fstat(current, ret) < 0 ? -errno : 0;
        if (current != root)
                close(current);
        return r;
}

static void visit(int root, struct revisit *revisit) {
        struct stat found = {};
        int r = -ESTALE;

        for (unsigned i = 0; i < ATTEMPTS_MAX && r == -ESTALE; i++) {
                if (i > 0)
                        usleep(MILLISECOND << i);
                r = walk(root, writer_bytes(&revisit->names), &found);
        }
        revisit->confirmed =
                r >= 0 && found.st_ino == revisit->expected.st_ino && found.st_size == revisit->expected.st_size;
}

static void visit_batch(void *context, const struct kernel_thread *thread) {
        struct revisits *revisits = context;

        int root = mountpoint_open(revisits->source, O_PATH);
        if (root < 0)
                return;
        ARRAY_FOREACH (each, &revisits->batch)
                if ((*each)->is_wanted && !kernel_thread_is_stopping(thread))
                        visit(root, *each);
        close(root);
}

static void revisit_free(struct revisit *revisit) {
        writer_release(&revisit->names);
        free(revisit);
}

static void end_batch(void *context) {
        struct revisits *revisits = context;

        ARRAY_FOREACH (each, &revisits->batch) {
                struct doubt *doubt = find_doubt(revisits, (*each)->request.node);
                if (doubt && doubt->number == (*each)->doubt && (*each)->confirmed)
                        end_doubt(revisits, doubt);
                revisit_free(*each);
        }
        revisits->batch.count = 0;
        if (!revisits->taken)
                revisits->oldest_taken = UINT64_MAX;

        timer_start(&revisits->timer, 0);
        revisits->progressed(revisits->context);
}

static void on_located(struct request *request, int result) {
        struct revisit *revisit = CONTAINER_OF(request, struct revisit, request);
        struct revisits *revisits = revisit->revisits;

        if (!revisits) {
                revisit_free(revisit);
                return;
        }

        if (result >= 0) {
                const struct doubt *doubt = find_doubt(revisits, request->node);
                mode_t mode = request->reply.attributes.st_mode;

                revisit->doubt = doubt ? doubt->number : 0;
                revisit->expected = request->reply.attributes;
                revisit->is_wanted = S_ISDIR(mode) ? request->node.value != NODE_ROOT.value : doubt && S_ISREG(mode);
                revisit->confirmed = !S_ISREG(mode);
                for (size_t i = 0; i < request->reply.part_count; i++)
                        write_raw(&revisit->names, request->reply.parts[i].data, request->reply.parts[i].size);
        }
        revisit->is_locating = false;
        if (--revisits->locating == 0)
                timer_start(&revisits->timer, 0);
}

static void locate_batch(struct revisits *revisits) {
        if (!revisits->taken) {
                revisits->taken = notification_queue_take(&revisits->queue);
                revisits->oldest_taken = notifications_oldest(revisits->taken);
        }

        while (revisits->taken && revisits->batch.count < BATCH_SIZE_MAX) {
                CLEANUP(free) struct notification *next = revisits->taken;
                struct revisit *revisit = NEW(struct revisit);

                revisits->taken = notification_next(next);
                revisit->request = (struct request){ .kind = REQUEST_LOCATE, .node = next->node, .done = on_located };
                revisit->revisits = revisits;
                revisit->is_locating = true;
                ARRAY_APPEND(&revisits->batch, revisit);
                revisits->locating++;
                wolverine_submit(revisits->wolverine, &revisit->request);
        }
}

static bool batch_needs_thread(const struct revisits *revisits) {
        ARRAY_FOREACH (each, &revisits->batch)
                if ((*each)->is_wanted)
                        return true;
        return false;
}

static void proceed(void *context) {
        struct revisits *revisits = context;

        if (revisits->locating > 0 || kernel_thread_is_busy(revisits->thread))
                return;
        if (revisits->batch.count == 0)
                locate_batch(revisits);
        else if (batch_needs_thread(revisits))
                kernel_thread_start(revisits->thread);
        else
                end_batch(revisits);
}

void revisits_add(struct revisits *revisits, struct node_id node, uint64_t sequence) {
        CLEANUP(free) struct notification *wanted = memory_zeroed(1, sizeof(*wanted) + 1);

        wanted->sequence = sequence;
        wanted->node = node;
        notification_queue_add_again(&revisits->queue, wanted);
        timer_start_within(&revisits->timer, 0);
}

uint64_t revisits_oldest(const struct revisits *revisits) {
        uint64_t queued = notifications_oldest(revisits->queue.first);

        return MIN(queued, revisits->oldest_taken);
}

int revisits_new(struct event_loop *events, struct wolverine *wolverine, int device, const char *source,
                 void (*progressed)(void *context), void *context, struct revisits **ret) {
        CLEANUP(free) struct revisits *revisits = NEW(struct revisits);

        *revisits = (struct revisits){ wolverine, source, .progressed = progressed, .context = context,
                                       .oldest_taken = UINT64_MAX };
        timer_init(&revisits->timer, event_loop_interface(events), proceed, revisits);
        int r = kernel_thread_new(events, device, "revisits", (struct kernel_task){ visit_batch, end_batch, revisits },
                                  &revisits->thread);
        if (r < 0)
                return r;
        *ret = TAKE(revisits);
        return 0;
}

bool revisits_stop(struct revisits *revisits) {
        return !revisits || kernel_thread_stop(revisits->thread);
}

bool revisits_free(struct revisits *revisits) {
        if (!revisits)
                return true;

        timer_stop(&revisits->timer);
        bool batch_is_threads = kernel_thread_is_busy(revisits->thread);
        bool has_ended = kernel_thread_free(revisits->thread);
        if (!has_ended && batch_is_threads)
                return false;

        ARRAY_FOREACH (each, &revisits->batch) {
                (*each)->revisits = NULL;
                if ((*each)->is_locating)
                        wolverine_interrupt(revisits->wolverine, &(*each)->request);
                else
                        revisit_free(*each);
        }
        while (revisits->doubts)
                end_doubt(revisits, revisits->doubts);
        notifications_free(revisits->taken);
        notification_queue_release(&revisits->queue);
        free(revisits->batch.items);
        free(revisits);
        return true;
}
