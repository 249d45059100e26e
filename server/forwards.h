/* A client goes on sealing transactions before it has heard how the earlier ones fared. Forwards make those later ones
 * follow, wherever a conflict has sent the earlier. */
#pragma once

#include "server/place.h"
#include "server/rows.h"

/* By object and the data version that the client will name as its base. Only that client's stream has seen this
 * version of the object, so nobody else is sent along. */
void forwards_put(struct rows *rows, struct version base, const struct forward *forward);
bool forwards_get(struct rows *rows, struct object_id from, struct version base, struct forward *ret);

/* Of a folder that was merged into another: for everyone, and for good. */
void forwards_put_folder(struct rows *rows, struct object_id from, struct object_id to);
bool forwards_get_folder(struct rows *rows, struct object_id from, struct object_id *ret);

/* Of an object that did not get the name that a client gave it. */
void forwards_put_name(struct rows *rows, const struct volume_keys *keys, struct object_id object,
                       const struct place *wanted, const struct place *given);
bool forwards_get_name(struct rows *rows, const struct volume_keys *keys, struct object_id object,
                       const struct place *wanted, struct place *ret);
