/* The calls of wolverine_order() that are under way. Loop thread only. */
#pragma once

#include "daemon/keeper.h"
#include "daemon/syncs.h"

struct errands;

struct errands *errands_new(struct keeper *keeper, struct syncs *syncs, struct uploader *uploader);
/* Ends all with -ECANCELED. May block. */
void errands_free(struct errands *errands);

void errands_start(struct errands *errands, struct device_order *order);
void errands_cancel(struct device_order *order);
/* Something has happened that an order may wait for. */
void errands_reconsider(struct errands *errands);
