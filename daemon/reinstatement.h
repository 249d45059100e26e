/* Sends a server that was restored to an earlier state what this machine holds of the commits that it has lost.
 *
 * Meanwhile the server is held at a distance: the caches keep their records and their cursor, learn nothing and take no
 * fills, unsent work waits, and the machine works as if it were offline. So nothing is noted on disk, and after a crash
 * or a broken connection it all simply starts again. Loop thread only. */
#pragma once

#include "daemon/courier.h"
#include "daemon/damage_report.h"

struct reinstatement;

struct reinstatement_options {
        struct loop *loop;
        struct view *view;
        struct fragments *fragments;
        struct damage_report *damage;
        /* The server has it all, and the stream of changes is at a cursor that shows it. */
        void (*finished)(void *context, struct cursor cursor);
        void *context;
};

struct reinstatement *reinstatement_new(const struct reinstatement_options *options);
/* After reinstatement_abandon(), and after the server's device has been closed. */
void reinstatement_free(struct reinstatement *reinstatement);

/* The caches are at lost, which the server does not know; its stream starts at stream. */
void reinstatement_begin(struct reinstatement *reinstatement, struct cursor lost, struct cursor stream);
/* The connection has broken, or is about to be closed. Does nothing unless it is under way. */
void reinstatement_abandon(struct reinstatement *reinstatement);
/* Takes a batch of changes in the caches' place. False unless it is under way. */
bool reinstatement_intercept(struct reinstatement *reinstatement, const struct batch *batch);

/* What is going on, for a person; NULL unless it is under way. */
const char *reinstatement_status(const struct reinstatement *reinstatement);
