#include "devices/remote.h"

#include <assert.h>
#include <errno.h>

#include "devices/remote_reads.h"
#include "devices/remote_stream.h"
#include "devices/remote_uploads.h"

static_assert(READ_BYTES_IN_FLIGHT_MAX + UPLOAD_BYTES_IN_FLIGHT_MAX <= BYTES_IN_FLIGHT_MAX,
              "reads and uploads share the bulk connection");

struct remote {
        struct device device;
        const struct remote_handler *handler;
        void *context;

        struct remote_link *link;
        struct remote_stream stream;
        struct remote_reads *reads;
        struct remote_uploads *uploads;
        bool distant;

        /* Requests are only queued when they are made. This sends them, or fails them, once the caller has returned. */
        struct timer dispatch;
};

static struct remote *remote_of(const struct device *device) {
        return CONTAINER_OF(device, struct remote, device);
}

static bool fail_requests(struct remote *remote, int error) {
        bool any = uploads_fail(remote->uploads, error);

        any |= stream_fail(&remote->stream, error);
        any |= reads_fail(remote->reads, error);
        return any;
}

static void on_dispatch(void *context) {
        struct remote *remote = context;

        if (remote->distant) {
                stream_fail_ordered(&remote->stream, -ENETDOWN);
                reads_fail(remote->reads, -ENETDOWN);
        }
        if (link_is_up(remote->link)) {
                stream_send(&remote->stream);
                if (!remote->distant)
                        reads_send(remote->reads);
                uploads_send(remote->uploads);
        } else if (!link_is_awaited(remote->link)) {
                fail_requests(remote, -ENETDOWN);
        }
}

static void dispatch_soon(struct remote *remote) {
        if (!timer_is_running(&remote->dispatch))
                timer_start(&remote->dispatch, 0);
}

static struct cursor on_cursor(void *context) {
        struct remote *remote = context;

        return remote->handler->cursor(remote->context);
}

static void on_up(void *context, enum resumption resumption, struct cursor cursor) {
        struct remote *remote = context;

        remote->stream.cursor = cursor;
        dispatch_soon(remote);
        remote->handler->connected(remote->context, resumption, cursor);
}

static void on_down(void *context) {
        struct remote *remote = context;

        fail_requests(remote, -ENETDOWN);
        remote->handler->disconnected(remote->context);
}

static int on_received(void *context, enum lane_name lane, const struct message *message, struct payload *encoded) {
        struct remote *remote = context;

        /* An answer makes room in a window. */
        if (message->type != MESSAGE_CHANGES)
                dispatch_soon(remote);

        switch (message->type) {
        case MESSAGE_CHANGES:
        case MESSAGE_FILL:
        case MESSAGE_REACHED:
        case MESSAGE_ANSWER:
                return lane == LANE_CONTROL ? stream_receive(&remote->stream, message) : -EBADMSG;
        case MESSAGE_CHUNK:
                return reads_receive(remote->reads, lane, message, encoded);
        case MESSAGE_LACKING:
        case MESSAGE_STORED:
        case MESSAGE_COMMITTED:
                return lane == LANE_BULK ? uploads_receive(remote->uploads, message) : -EBADMSG;
        default:
                return -EBADMSG;
        }
}

static bool remote_is_usable(struct device *device) {
        const struct remote_link *link = remote_of(device)->link;

        return !remote_of(device)->distant && (link_is_up(link) || link_is_awaited(link));
}

static struct device_usage remote_usage(struct device *device) {
        struct volume_space space = remote_space(device);

        return (struct device_usage){ .size = space.used + MIN(space.available, UINT64_MAX - space.used),
                                      .used = space.used };
}

static bool remote_may_hold_chunk(__attribute__((unused)) struct device *device,
                                  __attribute__((unused)) const struct chunk_id *id) {
        return true;
}

static void remote_read_chunk(struct device *device, struct chunk_read *read) {
        reads_add(remote_of(device)->reads, read);
        dispatch_soon(remote_of(device));
}

static void remote_hurry_chunk(struct device *device, const struct chunk_id *id) {
        if (reads_hurry(remote_of(device)->reads, id))
                dispatch_soon(remote_of(device));
}

static void remote_write(struct device *device, struct write_burst *burst) {
        uploads_add(remote_of(device)->uploads, burst);
        dispatch_soon(remote_of(device));
}

static void remote_fetch_records(struct device *device, struct record_fetch *fetch) {
        stream_add_fetch(&remote_of(device)->stream, fetch);
        dispatch_soon(remote_of(device));
}

void remote_barrier(struct device *device, struct remote_barrier *barrier) {
        stream_add_barrier(&remote_of(device)->stream, barrier);
        dispatch_soon(remote_of(device));
}

void remote_ask(struct device *device, struct remote_inquiry *inquiry) {
        stream_add_inquiry(&remote_of(device)->stream, inquiry);
        dispatch_soon(remote_of(device));
}

static void remote_close(struct device *device) {
        struct remote *remote = remote_of(device);

        link_stop(remote->link);
        reads_drain(remote->reads);
        /* A done may start another request. */
        while (fail_requests(remote, -ECANCELED))
                continue;

        timer_stop(&remote->dispatch);
        uploads_free(remote->uploads);
        reads_free(remote->reads);
        link_free(remote->link);
        free(remote);
}

struct device *remote_new(const struct remote_options *options) {
        static const struct device_operations operations = {
                .is_usable = remote_is_usable,
                .usage = remote_usage,
                .may_hold_chunk = remote_may_hold_chunk,
                .read_chunk = remote_read_chunk,
                .hurry_chunk = remote_hurry_chunk,
                .write = remote_write,
                .fetch_records = remote_fetch_records,
                .close = remote_close,
        };
        static const struct link_handler handler = {
                .cursor = on_cursor,
                .up = on_up,
                .down = on_down,
                .received = on_received,
        };
        struct remote *remote = NEW(struct remote);

        remote->device = (struct device){
                .operations = &operations,
                .kind = DEVICE_REMOTE,
                .name = "server",
                .estimator = estimator_for_network(),
        };
        remote->handler = options->handler;
        remote->context = options->context;
        timer_init(&remote->dispatch, options->loop, on_dispatch, remote);

        remote->link = link_new(options, &remote->device.estimator, &handler, remote);
        stream_init(&remote->stream, remote->link, options);
        remote->reads = reads_new(remote->link, options, &remote->device.estimator);
        remote->uploads = uploads_new(remote->link, options->loop);
        return &remote->device;
}

bool remote_is_connected(const struct device *device) {
        return link_is_up(remote_of(device)->link);
}

const char *remote_trouble(const struct device *device) {
        return link_trouble(remote_of(device)->link);
}

bool remote_is_shut_out(const struct device *device) {
        return link_is_shut_out(remote_of(device)->link);
}

struct volume_space remote_space(const struct device *device) {
        return link_space(remote_of(device)->link);
}

void remote_retry(struct device *device) {
        link_retry(remote_of(device)->link);
}

void remote_set_offline(struct device *device, bool offline) {
        link_set_offline(remote_of(device)->link, offline);
}

bool remote_is_offline(const struct device *device) {
        return link_is_offline(remote_of(device)->link);
}

void remote_recheck(struct device *device) {
        link_recheck(remote_of(device)->link);
}

void remote_reconnect(struct device *device) {
        link_reconnect(remote_of(device)->link);
}

void remote_set_distant(struct device *device, bool distant) {
        remote_of(device)->distant = distant;
}

void remote_mute(struct device *device, const struct mute_lists *lists) {
        struct remote *remote = remote_of(device);

        if (link_is_up(remote->link) && !remote->distant)
                stream_mute(&remote->stream, lists);
}

bool remote_has_mutes(const struct device *device) {
        return remote_of(device)->stream.has_mutes;
}

void remote_report_cursor(struct device *device, const struct device *cache, struct cursor cursor) {
        struct remote_link *link = remote_of(device)->link;
        struct message message = { .type = MESSAGE_CURSOR,
                                   .cursor = { cache->id, bytes_of_string(cache->name), cursor } };

        if (link_is_up(link) && !remote_of(device)->distant)
                link_send(link, LANE_CONTROL, &message, 0);
}
