/* Between objects and their paths, which start at the volume's root. Finding a path may search all unsent work, so that
 * is for rare events. Loop thread only. */
#pragma once

#include "daemon/view.h"

/* For a person. What is not known without the server shows as "(object NUMBER)", where the number is the
 * inode's. The caller frees it. */
char *path_of_object(struct view *view, struct object_id object);

/* These three can fail as the view does, or with -ENOENT. The caller frees a path. */
int path_find(struct view *view, struct object_id id, char **ret);
/* Its last step. */
int path_find_link(struct view *view, const struct object_view *object, struct link *ret);
/* Follows no symbolic link. */
int path_resolve(struct view *view, const char *path, struct object_view *ret);
