/* Takes transactions out of the overlay once the committed state shows them. The server may have merged them with other
 * machines' work, so the observer hears of whatever now looks different. Loop thread only. */
#pragma once

#include "daemon/announcer.h"
#include "daemon/orphans.h"

struct retirement {
        struct view *view;
        struct nodes *nodes;
        struct orphans *orphans;
        struct announcer *announcer;
};

/* Retires the transactions that were committed up to this commit, and says whether there were any. */
bool retirement_run(struct retirement *retirement, uint64_t commit);
