/* A plain file system in memory: what BlueFS should be indistinguishable from while clients take turns. Its calls
 * mirror those of kernel.h, and give the results that Linux would. */
#pragma once

#include "common/record.h"
#include "daemon/request.h"
#include "tests/sim/sparse.h"

/* A call takes time, so a time that it sets is known only to lie in between. */
struct period {
        struct timestamp earliest, latest;
};

/* Who makes a call, and when by that machine's clock. */
struct caller {
        uid_t user; /* also the group */
        struct period now;
};

struct model_entry {
        char *name;
        struct model_object *object;
};

struct model_xattr {
        char *name;
        struct payload *value;
};

struct model_object {
        mode_t mode;
        uint32_t uid, gid; /* ID_OF_OWNER for whoever looks */
        dev_t device;
        uint64_t links, size;
        struct period atime, mtime;
        bool atime_known, mtime_known;
        uint64_t inode;        /* 0 until it is first seen */
        struct sparse content; /* also a symbolic link's text */
        ARRAY(struct model_entry) entries;
        ARRAY(struct model_xattr) xattrs;
        struct model_object *parent; /* of a folder */
};

struct model {
        struct model_object *root;
        ARRAY(struct model_object *) objects;
};

struct model *model_new(mode_t root_mode);
void model_free(struct model *model);
DEFINE_CLEANUP(struct model *, model_free)

struct model_object *model_child(const struct model_object *folder, struct bytes name);
struct model_xattr *model_xattr(const struct model_object *object, struct bytes name);

int model_open(struct model *model, const char *path, struct model_object **ret);
int model_create(struct model *model, const struct caller *caller, const char *path, const struct request *request);
int model_link(struct model *model, const struct caller *caller, const char *from, const char *to);
int model_unlink(struct model *model, const struct caller *caller, const char *path);
int model_remove_folder(struct model *model, const struct caller *caller, const char *path);
int model_rename(struct model *model, const struct caller *caller, const char *from, const char *to,
                 enum rename_mode mode);
/* A write, an allocation, or a change of attributes or xattrs. */
int model_change(struct model_object *object, const struct caller *caller, const struct request *request);
/* Of a REQUEST_COPY that has been answered, as only its reply tells how much of the range it took. */
int model_copy(const struct model_object *source, struct model_object *target, const struct caller *caller,
               const struct request *request);
