#include "daemon/dispatcher.h"

#include <errno.h>

#include "daemon/keeper.h"

/* The server's verdict may be queued behind a long upload. */
#define VERDICT_PATIENCE (10 * SECOND)
/* A cache that keeps nothing it is told must not make a request fetch for ever. */
#define SAME_FETCH_MAX 32

/* More than one call adds to the journal, besides its data. */
#define CALL_OVERHEAD (2 * KIB)

enum effect { READS, CHANGES, ADDS };

static const struct {
        int (*run)(struct call *call);
        enum effect effect;
} handlers[] = {
        [REQUEST_LOOKUP] = { call_lookup },
        [REQUEST_CREATE] = { call_create, ADDS },
        [REQUEST_LINK] = { call_link, ADDS },
        [REQUEST_UNLINK] = { call_remove, CHANGES },
        [REQUEST_REMOVE_FOLDER] = { call_remove, CHANGES },
        [REQUEST_RENAME] = { call_rename, CHANGES },
        [REQUEST_LIST] = { call_list },
        [REQUEST_GET_ATTRIBUTES] = { call_get_attributes },
        [REQUEST_SET_ATTRIBUTES] = { call_set_attributes, CHANGES },
        [REQUEST_READ_LINK] = { call_read_link },
        [REQUEST_READ] = { call_read },
        [REQUEST_WRITE] = { call_write, ADDS },
        [REQUEST_ALLOCATE] = { call_allocate, CHANGES },
        [REQUEST_COPY] = { call_copy, ADDS },
        [REQUEST_SEEK_DATA] = { call_seek },
        [REQUEST_SEEK_HOLE] = { call_seek },
        [REQUEST_GET_XATTR] = { call_get_xattr },
        [REQUEST_LIST_XATTRS] = { call_list_xattrs },
        [REQUEST_SET_XATTR] = { call_set_xattr, ADDS },
        [REQUEST_REMOVE_XATTR] = { call_remove_xattr, CHANGES },
        [REQUEST_LOCATE] = { call_locate },
        [REQUEST_MEND] = { call_mend, ADDS },
};

struct parked_request {
        struct dispatcher *dispatcher;
        struct call call;
        struct payload *borrowed; /* a copy of what the request pointed to */
        struct waiter waiter;
        struct timer patience;
        struct record_key fetched; /* the one that is watched for repeats */
        uint64_t fetches, watched_until;
        unsigned same_fetches;
        TAILQ_ENTRY(parked_request) link;
};

struct dispatcher {
        struct loop *loop;
        struct call_services services;
        struct uploader *uploader;
        struct disk_room *room;
        bool read_only;
        TAILQ_HEAD(, parked_request) parked;
        struct wait_list awaiting_verdict;
        struct request mending; /* one at a time; its done is NULL in between */
};

static void release_fragments(struct fragment **fragments, size_t count) {
        for (size_t i = 0; i < count; i++)
                fragment_release(fragments[i]);
        free(fragments);
}

/* Of a copy that is not known yet: it may have to write the bytes, or list many short extents. */
static size_t data_size_of(const struct request *request) {
        return request->kind == REQUEST_COPY ? REQUEST_DATA_SIZE_MAX : request->data.size;
}

static int begin_change(struct dispatcher *dispatcher, const struct request *request) {
        if (dispatcher->read_only)
                return -EROFS;
        int r = disk_room_claim(dispatcher->room, data_size_of(request) + CALL_OVERHEAD,
                                handlers[request->kind].effect == ADDS);
        return r < 0 ? r : editor_begin(dispatcher->services.editor);
}

static int attempt(struct dispatcher *dispatcher, struct call *call) {
        enum request_kind kind = call->request->kind;
        size_t earlier_count = call->held.count;
        struct fragment **earlier = TAKE(call->held.items);
        int r = 0;

        call->held.count = call->held.capacity = call->parts.count = call->text.size = 0;
        call->awaited = NULL;
        if (handlers[kind].effect != READS)
                r = begin_change(dispatcher, call->request);
        if (r >= 0)
                r = handlers[kind].run(call);

        release_fragments(earlier, earlier_count);
        return r;
}

static bool must_wait(int result) {
        return result == -EAGAIN || result == -EBUSY || result == -EINPROGRESS || result == -ENOSPC ||
               result == -EDQUOT;
}

static void on_mended(struct request *request, int result) {
        (void) result; /* nobody waits for it, and the next write finds the splinters again */
        request->done = NULL;
}

static void note_use(struct dispatcher *dispatcher, struct node_id node) {
        struct object_id object = nodes_object(dispatcher->services.nodes, node);

        if (!object_is_none(object))
                keeper_note_use(dispatcher->services.keeper, object);
}

static void finish(struct dispatcher *dispatcher, struct call *call, int result) {
        struct request *request = call->request;
        bool mends = result >= 0 && call->met_splinters && !dispatcher->mending.done;

        if (mends)
                dispatcher->mending = (struct request){ REQUEST_MEND, request->node, .range = { request->reply.offset },
                                                        .done = on_mended };

        if (result >= 0 || result == -ENOENT)
                note_use(dispatcher, request->node);
        if (result >= 0 && request->kind == REQUEST_LOOKUP)
                note_use(dispatcher, request->reply.node);

        request->parked = NULL;
        request->reply.parts = call->parts.items;
        request->reply.part_count = call->parts.count;
        request->done(request, result == -EUCLEAN ? -EIO : result == -EXFULL ? -ENOSPC : MIN(result, 0));

        release_fragments(call->held.items, call->held.count);
        free(call->parts.items);
        writer_release(&call->text);
        if (mends)
                dispatcher_submit(dispatcher, &dispatcher->mending);
}

static void finish_parked(struct parked_request *parked, int result) {
        waiter_cancel(&parked->waiter);
        timer_stop(&parked->patience);
        TAILQ_REMOVE(&parked->dispatcher->parked, parked, link);
        finish(parked->dispatcher, &parked->call, result);
        payload_unref(parked->borrowed);
        free(parked);
}

static int await_fetch(struct parked_request *parked) {
        const struct record_key *key = &parked->call.view->missing;
        bool same = object_equal(key->object, parked->fetched.object) && key->kind == parked->fetched.kind &&
                    key->position == parked->fetched.position;
        struct wait_list *list = fetcher_fetch(parked->dispatcher->services.fetcher, key);

        /* Waiting for another's fetch of a nearby key does not count. Each key is watched twice as long as the last, so
         * that several which are fetched in turn are caught too. */
        if (same) {
                parked->same_fetches += wait_list_is_empty(list);
        } else if (parked->fetches >= parked->watched_until) {
                parked->fetched = *key;
                parked->same_fetches = 0;
                parked->watched_until = 2 * parked->fetches;
        }
        parked->fetches++;
        if (parked->same_fetches > SAME_FETCH_MAX)
                return -EIO;
        wait_list_add(list, &parked->waiter);
        return 0;
}

static int await_verdict(struct parked_request *parked) {
        struct dispatcher *dispatcher = parked->dispatcher;
        struct device *server = device_set_server(parked->call.view->devices);

        if (!server->operations->is_usable(server))
                return -ENETDOWN;
        wait_list_add(&dispatcher->awaiting_verdict, &parked->waiter);
        if (!timer_is_running(&parked->patience)) {
                timer_start(&parked->patience, VERDICT_PATIENCE);
                uploader_hurry(dispatcher->uploader);
        }
        return 0;
}

static void await(struct parked_request *parked, int reason) {
        int r = 0;

        if (reason == -EAGAIN)
                r = await_fetch(parked);
        else if (reason == -EBUSY)
                r = await_verdict(parked);
        else if (reason == -EINPROGRESS)
                wait_list_add(parked->call.awaited, &parked->waiter);
        else
                r = disk_room_await(parked->dispatcher->room, &parked->waiter);
        if (r < 0)
                finish_parked(parked, r);
}

static void on_wake(struct waiter *waiter, int result) {
        struct parked_request *parked = CONTAINER_OF(waiter, struct parked_request, waiter);

        if (result >= 0 && parked->call.request->kind != REQUEST_SYNC_JOURNAL) {
                result = attempt(parked->dispatcher, &parked->call);
                if (must_wait(result)) {
                        await(parked, result);
                        return;
                }
        }
        finish_parked(parked, result);
}

static void on_patience_ended(void *context) {
        struct parked_request *parked = context;

        if (parked->waiter.list == &parked->dispatcher->awaiting_verdict)
                finish_parked(parked, -ENETDOWN);
}

static struct payload *copy_borrowed(struct request *request) {
        struct bytes unused = { 0 };
        struct bytes *fields[] = { &request->name, &request->data,
                                   request->kind == REQUEST_RENAME ? &request->rename.name : &unused };
        struct payload *copy = payload_new(fields[0]->size + fields[1]->size + fields[2]->size);
        uint8_t *next = payload_data(copy);

        for (size_t i = 0; i < ELEMENTS(fields); i++) {
                if (fields[i]->size > 0)
                        memcpy(next, fields[i]->data, fields[i]->size);
                fields[i]->data = next;
                next += fields[i]->size;
        }
        return copy;
}

static struct parked_request *park(struct dispatcher *dispatcher, const struct call *call) {
        struct parked_request *parked = NEW(struct parked_request);

        *parked = (struct parked_request){ dispatcher, *call, copy_borrowed(call->request), .waiter = { on_wake } };
        timer_init(&parked->patience, dispatcher->loop, on_patience_ended, parked);
        TAILQ_INSERT_TAIL(&dispatcher->parked, parked, link);
        call->request->parked = parked;
        return parked;
}

static void sync_journal(struct dispatcher *dispatcher, const struct call *call) {
        struct parked_request *parked = park(dispatcher, call);

        /* Not for safety, but so that the folders above the changes can be found after a power cut with no network. */
        gauge_note_write(call->view->devices->slots[SLOT_LOCAL].gauge, 0);
        write_queue_hurry_metadata(device_set_local_queue(call->view->devices), 0);

        int r = journal_sync(call->view->journal, &parked->waiter);
        if (r <= 0)
                finish_parked(parked, r);
}

void dispatcher_submit(struct dispatcher *dispatcher, struct request *request) {
        struct call call = { &dispatcher->services, request, dispatcher->services.view };

        if (request->kind == REQUEST_SYNC_JOURNAL) {
                sync_journal(dispatcher, &call);
                return;
        }

        int r = attempt(dispatcher, &call);
        if (must_wait(r))
                await(park(dispatcher, &call), r);
        else
                finish(dispatcher, &call, r);
}

void dispatcher_interrupt(struct request *request) {
        if (request->parked)
                finish_parked(request->parked, -EINTR);
}

void dispatcher_reconsider(struct dispatcher *dispatcher) {
        wait_list_wake(&dispatcher->awaiting_verdict, 0);
}

struct dispatcher *dispatcher_new(struct loop *loop, const struct call_services *services, struct uploader *uploader,
                                  struct disk_room *room, bool read_only) {
        struct dispatcher *dispatcher = NEW(struct dispatcher);
        *dispatcher = (struct dispatcher){ loop, *services, uploader, room, read_only };
        TAILQ_INIT(&dispatcher->parked);
        wait_list_init(&dispatcher->awaiting_verdict);
        return dispatcher;
}

void dispatcher_free(struct dispatcher *dispatcher) {
        struct parked_request *parked, *next;
        TAILQ_FOREACH_SAFE (parked, &dispatcher->parked, link, next)
                finish_parked(parked, -ECANCELED);
        free(dispatcher);
}
