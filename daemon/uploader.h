/* Feeds the server's queue. Decides when the open transaction is sealed, turns sealed ones into records as memory
 * allows, and starts over from the journal after a failure. Many transactions are under way at once. Loop thread only.
 */
#pragma once

#include "daemon/base_supply.h"

struct uploader;

struct uploader_options {
        struct loop *loop;
        struct journal *journal;
        struct device_set *devices;
        struct volume_keys keys;
        usec_t delay;
        /* The server has applied a transaction, or has not taken one. */
        void (*answered)(void *context);
        void *context;
        /* For a server that lacks what a transaction rests on. */
        struct view *view;
        struct fragments *fragments;
        struct damage_report *damage;
};

struct uploader *uploader_new(const struct uploader_options *options);
/* Sends no more. May block. */
void uploader_stop(struct uploader *uploader);
/* After the server's device has been closed. */
void uploader_free(struct uploader *uploader);

/* The journal has a new change. */
void uploader_note_change(struct uploader *uploader);
/* The caches that make up the committed state have changed, so that may be older than it was. */
void uploader_note_sources(struct uploader *uploader);
/* Also after the machine has gone on or off battery. */
void uploader_set_delay(struct uploader *uploader, usec_t delay);
/* The one in force. */
usec_t uploader_delay(const struct uploader *uploader);
/* There is a new connection, perhaps to a server that has lost what it confirmed. So all that is not retired is due
 * again; the server recognises what it has. continued says whether its commits have the numbers that they had. */
void uploader_note_connected(struct uploader *uploader, bool continued);
void uploader_note_disconnected(struct uploader *uploader);
/* Sends what is due, and forgets an earlier refusal. */
void uploader_resume(struct uploader *uploader);
/* The same, with the open transaction due now. */
void uploader_hurry(struct uploader *uploader);
/* The handler of the server's queue. */
void uploader_sent(struct uploader *uploader, int result, const struct outcome *outcome);

/* Why the server does not get the work though it is reached, with the remedy; or NULL. */
const char *uploader_trouble(const struct uploader *uploader);
