/* The server as a device. It connects, and reconnects, by itself.
 *
 * A request that is made during the first attempt to connect, or one that remote_retry() started, waits for it. When
 * the connection breaks or falls silent, all that is under way fails with -ENETDOWN, and so does every new request
 * until the server has been reached again. */
#pragma once

#include "common/loop.h"
#include "devices/device.h"

/* Never called from inside a call to the device. Neither these nor a request's done may close it. */
struct remote_handler {
        /* Where the stream of changes should resume. Asked at each attempt. */
        struct cursor (*cursor)(void *context);
        /* The stream continues from cursor. Comes before any change or answer of this connection. */
        void (*connected)(void *context, enum resumption resumption, struct cursor cursor);
        /* A connection, or an attempt, has failed, and so have its requests. */
        void (*disconnected)(void *context);
        /* Each batch starts where the last one ended. Borrowed. */
        void (*changed)(void *context, const struct batch *batch);
};

struct remote_options {
        struct loop *loop;
        struct dialer *dialer; /* outlives the device */
        struct volume_id volume;
        struct volume_keys keys;
        const struct remote_handler *handler;
        void *context;
};

/* Its name is "server". The first attempt starts when the loop next runs. */
struct device *remote_new(const struct remote_options *options);

bool remote_is_connected(const struct device *device);
/* Why it is not connected, with the remedy, for a person; NULL while it is. */
const char *remote_trouble(const struct device *device);
/* Whether the server's last answer was that this client is not welcome: waiting will not help. */
bool remote_is_shut_out(const struct device *device);
/* As last heard; zeros before that. */
struct volume_space remote_space(const struct device *device);

/* Starts an attempt now, unless it is connected; new requests wait for it. An attempt that is under way carries on
 * while it makes progress, and is replaced by a fresh one if it stalls or fails. */
void remote_retry(struct device *device);

struct remote_barrier {
        /* 0 once every change that the server had when it got this has gone to the handler. */
        void (*done)(struct remote_barrier *barrier, int result);
};

void remote_barrier(struct device *device, struct remote_barrier *barrier);

struct remote_inquiry {
        struct bytes body; /* see common/inquiry.h; kept alive by the caller */
        /* result is 0 if the server answered. answer is borrowed. */
        void (*done)(struct remote_inquiry *inquiry, int result, enum verdict verdict, struct bytes answer);
};

void remote_ask(struct device *device, struct remote_inquiry *inquiry);

/* While offline it touches no network, and requests fail at once. */
void remote_set_offline(struct device *device, bool offline);
bool remote_is_offline(const struct device *device);
/* The network may have changed, or the machine has slept: tests a connection that looks sound, and tries a broken one
 * without waiting out the back-off. */
void remote_recheck(struct device *device);
/* Drops the connection, as if it had broken, and makes a new one at once. */
void remote_reconnect(struct device *device);

/* For a server whose history is not the caches'. While it is distant it is not usable: fetches, reads and barriers fail
 * with -ENETDOWN, and no cursor is reported. Writes, inquiries and pushed changes go on. */
void remote_set_distant(struct device *device, bool distant);

/* Tells the server that this machine holds nothing of these, as of the last batch that the handler was given. Dropped
 * while there is no connection, and while the answer to a fetch, which may bring any of them, is on its way. */
void remote_mute(struct device *device, const struct mute_lists *lists);
/* Whether batches may lack changes to what was muted: from then until a cache's catching up has been answered, or the
 * connection is lost. */
bool remote_has_mutes(const struct device *device);

/* Tells the server that a cache is attached here and durably at cursor. Dropped while there is no connection. */
void remote_report_cursor(struct device *device, const struct device *cache, struct cursor cursor);
