/* The files that a program which walks a tree will probably read next: those beside the last one, then those below, and
 * then those further on in the folders that it has been seen to cross. Loop thread only. */
#pragma once

#include "daemon/folder_scout.h"

struct route;

struct route *route_new(struct view *view, struct enode_cache *enodes, struct folder_scout *folders);
void route_free(struct route *route);
/* Forgets all that it has seen of the walker. */
void route_clear(struct route *route);

/* The walker has gone from one file to another that the route had not come to. The route goes on behind that one, and
 * takes up the rest of its old way afterwards. It stays where it is if the walker jumps about so much that following
 * would cost more than reading. */
void route_correct(struct route *route, struct object_id previous, struct object_id file);

enum route_step {
        ROUTE_AT_FILE, /* and there it stays until route_pass() */
        ROUTE_MOVED,
        ROUTE_UNKNOWN, /* view->missing must be fetched first */
        ROUTE_ENDED,
};

/* Does a bounded amount of work. Leaves out the files that the walker has reached. */
enum route_step route_step(struct route *route, struct object_view *ret_file);
void route_pass(struct route *route);
