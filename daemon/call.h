/* One attempt at a request.
 *
 * A handler looks at the view, and then either changes all that it must or nothing. If it cannot answer yet it says
 * why, as the view does or with -EINPROGRESS, and is run again from the start when that has changed. So no handler acts
 * on what it saw before a wait.
 *
 * -ENOSPC is a full disk, and may be waited out. -EXFULL is a full object, and reaches the caller as -ENOSPC at once.
 */
#pragma once

#include "daemon/editor.h"
#include "daemon/fetcher.h"
#include "daemon/fragments.h"

struct file_scout;
struct folder_scout;
struct keeper;

struct call_services {
        struct view *view;
        struct nodes *nodes;
        struct editor *editor;
        struct fetcher *fetcher;
        struct fragments *fragments;
        struct enode_cache *enodes;
        uid_t uid; /* of "the owner" */
        gid_t gid;
        struct keeper *keeper;
        struct folder_scout *folder_scout;
        struct file_scout *file_scout;
};

struct call {
        const struct call_services *services;
        struct request *request;
        struct view *view;

        bool met_splinters;            /* where it wrote */
        bool has_guessed;              /* a read counts once, however often it is attempted */
        struct wait_list *awaited;     /* set with -EINPROGRESS */
        ARRAY(struct fragment *) held; /* until the next attempt has been made, or the request is done */
        ARRAY(struct bytes) parts;     /* become the reply's */
        struct writer text;            /* for parts to point into */
};

/* The object that a node stands for; -ESTALE if there is none. */
int call_object(struct call *call, struct node_id node, struct object_view *ret);
/* The same, and -ENOTDIR unless it is a folder; or -EISDIR or -EINVAL unless it is a file. */
int call_folder(struct call *call, struct node_id node, struct object_view *ret);
int call_file(struct call *call, struct node_id node, struct object_view *ret);
/* The object that an entry names. */
int call_child(struct call *call, struct object_id id, struct object_view *ret);

struct stat call_attributes(const struct call *call, struct object_id id, const struct inode *inode);
/* As they are stored. */
uint32_t call_stored_uid(const struct call *call, uid_t uid);
uint32_t call_stored_gid(const struct call *call, gid_t gid);

/* listing_calls.c */
int call_lookup(struct call *call);
int call_list(struct call *call);

/* name_calls.c */
int call_create(struct call *call);
int call_link(struct call *call);
int call_remove(struct call *call);
int call_rename(struct call *call);

/* attribute_calls.c */
int call_get_attributes(struct call *call);
int call_set_attributes(struct call *call);
int call_read_link(struct call *call);

/* locate_call.c */
int call_locate(struct call *call);

/* xattr_calls.c */
int call_get_xattr(struct call *call);
int call_list_xattrs(struct call *call);
int call_set_xattr(struct call *call);
int call_remove_xattr(struct call *call);

/* read_calls.c */
int call_read(struct call *call);
int call_seek(struct call *call);
/* Sets the call's parts to a range within the file; and copies them into one, in its text. */
int call_gather(struct call *call, const struct object_view *file, uint64_t offset, uint64_t end);
void call_join_parts(struct call *call);

/* mend_call.c */
int call_mend(struct call *call);
/* Whether the stretch around offset is worth mending. */
bool call_finds_splinters(struct call *call, const struct object_view *file, uint64_t offset);

/* write_calls.c */
int call_write(struct call *call);
int call_allocate(struct call *call);

/* copy_call.c */
int call_copy(struct call *call);
