/* The calls of wolverine_sync() that are under way. Loop thread only. */
#pragma once

#include "daemon/announcer.h"
#include "daemon/keeper.h"
#include "daemon/uploader.h"

struct syncs;

struct syncs *syncs_new(struct loop *loop, struct journal *journal, struct device_set *devices,
                        struct uploader *uploader, struct announcer *announcer, struct keeper *keeper);
/* Ends all with -ECANCELED. */
void syncs_stop(struct syncs *syncs);
/* After the devices have been closed. */
void syncs_free(struct syncs *syncs);

void syncs_start(struct syncs *syncs, enum sync_goal goal, usec_t timeout, void (*done)(void *context, int result),
                 void *context);
void syncs_cancel(struct syncs *syncs, const void *context);

/* Something has happened that a sync may wait for. */
void syncs_reconsider(struct syncs *syncs);
void syncs_note_disconnected(struct syncs *syncs);
