/* After a mount, reports what the replay has lost, and then reads all that was unsent once, so that the user hears of
 * damage without waiting for a server. It takes one small step at a time, and rests in between. Loop thread only. */
#pragma once

#include "daemon/damage_report.h"

struct journal_audit;

struct journal_audit *journal_audit_new(struct loop *loop, struct view *view, struct damage_report *damage);
/* Reports what it has found so far. May block. */
void journal_audit_free(struct journal_audit *audit);
