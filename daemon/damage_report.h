/* Tells the user of data that this machine has lost, and keeps what is left of it in the folder "damaged" of the home.
 * The status says so for as long as that folder holds a note of it. Loop thread only. */
#pragma once

#include "daemon/losses.h"
#include "daemon/view.h"

#define DAMAGE_FOLDER "damaged"
/* How a summary starts if all that it reports is torn. */
#define DAMAGE_TORN_OPENING "a power cut may have cost the last changes to"

struct damage_report;

struct damage {
        struct object_id file; /* OBJECT_NONE if it is not known */
        uint64_t offset, length;
        const char *cause;    /* as in "was damaged on this machine's disk before it was sent" */
        struct bytes remains; /* may be empty */
        const char *name;     /* if set, the file has this name in the folder that file gives */
        bool torn;            /* it is not known to have been synced, so a power cut may be all that happened */
};

struct damage_report *damage_report_new(struct loop *loop, struct disk *disk, struct view *view);
/* Finishes writing. May block. Accepts NULL. */
void damage_report_free(struct damage_report *report);

/* The same damage, met again, is reported once. */
void damage_report_add(struct damage_report *report, const struct damage *damage);
void damage_report_add_loss(struct damage_report *report, const struct loss *loss);
/* One line for a person, or NULL if there is nothing to report. Borrowed until the next call. */
const char *damage_report_summary(struct damage_report *report);
