/* Finds a path for an object, to name it to a person. It may search all unsent work, so it is for rare events. Loop
 * thread only. */
#pragma once

#include "daemon/view.h"

/* From the volume's root. What is not known without the server shows as "(object NUMBER)", where the number is the
 * inode's. The caller frees it. */
char *path_of_object(struct view *view, struct object_id object);
