/* Cuts what was written to one file into chunks. Writes that follow one another are joined first, so the chunks depend
 * on the content and not on how it was written. For a worker; may block. */
#pragma once

#include "daemon/transaction_builder.h"

struct data_cutter {
        struct pack *pack; /* holds all the data; NULL if that is lost */
        const struct volume_keys *keys;
        struct object_id object;
        struct built_transaction *built; /* gets the chunks, the losses, and the file's CHANGE_EXTENTs */
        bool only_checks;                /* then it gets no chunks */
        ARRAY(struct extent) run;
};

/* Extents come in order. Those that are not EXTENT_JOURNAL pass through. */
int data_cutter_add(struct data_cutter *cutter, const struct extent *extent);
int data_cutter_finish(struct data_cutter *cutter);
void data_cutter_release(struct data_cutter *cutter);
