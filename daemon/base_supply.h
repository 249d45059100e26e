/* Gives the server the versions on which an unsent transaction rests, when it has collected them: as much of each as
 * this machine holds. The rest is reported as damage. One transaction at a time. Loop thread only. */
#pragma once

#include "daemon/courier.h"
#include "daemon/damage_report.h"

struct base_supply;

struct base_supply_options {
        struct loop *loop;
        struct view *view;
        struct fragments *fragments;
        struct damage_report *damage;
        /* VERDICT_OK, or why the server did not take it. Not called if the connection breaks, nor from inside a call.
         */
        void (*done)(void *context, enum verdict verdict);
        void *context;
};

struct base_supply *base_supply_new(const struct base_supply_options *options);
/* After base_supply_cancel(), and after the server's device has been closed. */
void base_supply_free(struct base_supply *supply);

/* changes are those of the transaction with this sequence number, and objects the ids that the server has listed. */
void base_supply_start(struct base_supply *supply, uint64_t sequence, struct bytes changes, struct bytes objects);
bool base_supply_is_busy(const struct base_supply *supply);
/* The connection has broken, or is about to be closed. */
void base_supply_cancel(struct base_supply *supply);
