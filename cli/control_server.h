/* Answers requests on a control socket. Loop thread only, and no client can make it block. */
#pragma once

#include "cli/text.h"
#include "common/event_loop.h"

struct control_server;
/* A request, until it is answered or cancelled. */
struct control_call;

struct control_request {
        const char *name;
        /* Answers the call, or else defers it. arguments are borrowed. */
        void (*handle)(void *context, struct control_call *call, const json_t *arguments);
};

struct control_server_options {
        struct event_loop *events;
        const char *folder, *name;              /* of the socket; the caller holds the folder's lock */
        const struct control_request *requests; /* ends with a row that has no name */
        void *context;
        bool admits_root; /* besides this process's own user */
};

/* Logs why it failed. */
int control_server_new(const struct control_server_options *options, struct control_server **ret);
/* Cancels the calls that are deferred, and removes the socket. Accepts NULL. */
void control_server_free(struct control_server *server);
DEFINE_CLEANUP(struct control_server *, control_server_free)

/* Takes result, an object. */
void control_call_answer(struct control_call *call, json_t *result);
/* With one line of cause and remedy. */
__attribute__((format(printf, 2, 3))) void control_call_fail(struct control_call *call, const char *format, ...);
/* The answer comes later. If the client goes away first, cancel is called, and the call is gone. */
void control_call_defer(struct control_call *call, void (*cancel)(void *context), void *context);
