/* Visits objects and subtrees in the background: a slice at a time, with several fetches under way, and in memory that
 * grows with the depth. Loop thread only. */
#pragma once

#include "daemon/fetcher.h"
#include "daemon/view.h"

/* Each goes further than the one before. */
enum reach {
        REACH_INODE,
        REACH_LISTING, /* of a folder: its names, and the inodes that they name */
        REACH_NAMES,   /* those of all folders below too, and no other record */
        REACH_CONTENT, /* of a file: its map; and attributes and the like. Not what is in a folder */
        REACH_TREE,
};

struct walk_goal {
        struct object_id object;
        enum reach reach;
        uint64_t first, last; /* the bytes of a file that matter */
        bool lists;           /* with REACH_CONTENT: if it turns out to be a folder, REACH_LISTING instead */
};

#define WALK_GOAL(object, reach) ((struct walk_goal){ object, reach, 0, POSITION_LAST })

struct walk_visit {
        struct object_view object;
        enum reach reach;
        bool is_goal;           /* and not found below one */
        struct record_key next; /* the handler's own; at first, the object's inode */
};

enum walk_verdict {
        WALK_ON,
        WALK_AGAIN,
        WALK_PAUSE, /* until tree_walk_resume(), and then again */
        WALK_PAST,  /* from enter: the object is left at once */
};

/* They may add goals, but not free the walk. */
struct walk_handler {
        /* Once its inode is known. */
        enum walk_verdict (*enter)(void *context, struct walk_visit *visit);
        /* Data, not holes. */
        enum walk_verdict (*extent)(void *context, const struct walk_visit *visit, const struct extent *extent);
        /* After all its records have been seen. May be NULL. */
        void (*leave)(void *context, const struct walk_visit *visit);
        /* Something is not known and cannot be fetched, and is passed over. May be NULL. */
        void (*gap)(void *context);
        /* A slice has ended, and the loop moves on. With finished, nothing is left to visit. */
        void (*rest)(void *context, bool finished);
        /* Whether a fetch may join those under way. If not, it is asked again after the next answer or
         * tree_walk_resume(). May be NULL. */
        bool (*may_fetch)(void *context, struct object_id object, size_t under_way);
};

struct walk_options {
        struct loop *loop;
        struct view *view;
        struct fetcher *fetcher; /* NULL to keep to what this machine knows */
        bool with_unsent;        /* as the mount shows the tree, rather than as it is committed */
        const struct walk_handler *handler;
        void *context;
};

struct tree_walk;

struct tree_walk *tree_walk_new(const struct walk_options *options);
/* Accepts NULL. */
void tree_walk_free(struct tree_walk *walk);

/* A goal for the same object that still waits is widened instead. False if too many wait. */
bool tree_walk_add(struct tree_walk *walk, struct walk_goal goal);
/* For one that goes before all others, which may be given up for it. */
void tree_walk_add_first(struct tree_walk *walk, struct walk_goal goal);
void tree_walk_resume(struct tree_walk *walk);
/* Drops all that is left. Not from inside a handler, but for rest. */
void tree_walk_clear(struct tree_walk *walk);
bool tree_walk_is_idle(const struct tree_walk *walk);
