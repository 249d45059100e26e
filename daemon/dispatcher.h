/* Runs requests, and parks those that must wait until there is a reason to try them again. Loop thread only. */
#pragma once

#include "daemon/call.h"
#include "daemon/disk_room.h"

struct dispatcher;

struct dispatcher *dispatcher_new(struct loop *loop, const struct call_services *services, struct uploader *uploader,
                                  struct disk_room *room, bool read_only);
/* Ends the parked requests with -ECANCELED. */
void dispatcher_free(struct dispatcher *dispatcher);

void dispatcher_submit(struct dispatcher *dispatcher, struct request *request);
/* Does nothing unless the request is parked. */
void dispatcher_interrupt(struct request *request);

/* Transactions have been retired, or the server has been lost: those who wait for its verdict look again. */
void dispatcher_reconsider(struct dispatcher *dispatcher);
