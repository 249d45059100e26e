/* Objects that the volume learns of late, and files whose content it has in part. */
#pragma once

#include "server/draft.h"
#include "server/file_map.h"

/* "recovered-ID" in the root, for an object whose name is not known. */
struct place recovered_place(struct object_id id);

/* Makes a deleted object with this last name, and the inode's own data version. All of a file's content is lost. */
struct draft_object *lost_object_create(struct draft *draft, struct object_id id, const struct inode *inode,
                                        const struct place *last_name);

/* Makes all of a map lost, up to size, and leaves nothing beyond. */
void lost_content_reset(struct file_map *map, uint64_t size);
/* Writes those parts of some encoded CHANGE_EXTENT that fall where the map is lost. False if there are none. */
bool lost_content_fill(struct file_map *map, struct bytes changes);

struct wholeness {
        bool whole;    /* nothing is lost */
        bool all_lost; /* it is not empty, and nothing else is left */
};

struct wholeness lost_content_survey(struct rows *rows, struct object_id file, uint64_t size);
