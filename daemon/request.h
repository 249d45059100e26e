/* One file system call, as the kernel boundary, a test or a library hands it to Wolverine. Permissions are the caller's
 * to check. Results are 0 or a negative errno; what is neither cached nor reachable is -ENETDOWN, never -ENOENT. */
#pragma once

#include <sys/stat.h>

#include "common/bytes.h"
#include "common/clock.h"

/* A caller's handle on an object. It is not the object's id: it follows the caller's own edits into a conflict copy.
 * Never used for another object. */
struct node_id {
        uint64_t value;
};

#define NODE_ROOT ((struct node_id){ 1 })

enum request_kind {
        /* These three set reply.node and reply.attributes, and count one reference to that node. */
        REQUEST_LOOKUP, /* node, name */
        REQUEST_CREATE, /* node, name, create */
        REQUEST_LINK,   /* node, name, link */

        REQUEST_UNLINK,         /* node, name */
        REQUEST_REMOVE_FOLDER,  /* node, name */
        REQUEST_RENAME,         /* node, name, rename */
        REQUEST_LIST,           /* node, list */
        REQUEST_GET_ATTRIBUTES, /* node; sets reply.attributes */
        REQUEST_SET_ATTRIBUTES, /* node, set; sets reply.attributes */
        REQUEST_READ_LINK,      /* node; sets reply.parts */
        REQUEST_READ,           /* node, range; sets reply.parts, which are short only at the end of the file */
        REQUEST_WRITE,          /* node, write, data; all of it or nothing */
        REQUEST_ALLOCATE,       /* node, range, allocate */
        REQUEST_COPY,           /* node, copy, and range of the source; sets reply.length, which may be short */
        REQUEST_SEEK_DATA,      /* node, range.offset; sets reply.offset */
        REQUEST_SEEK_HOLE,      /* likewise */
        REQUEST_GET_XATTR,      /* node, name; sets reply.parts */
        REQUEST_LIST_XATTRS,    /* node; sets reply.parts to the names, each with a NUL after it */
        REQUEST_SET_XATTR,      /* node, name, data, xattr */
        REQUEST_REMOVE_XATTR,   /* node, name */
        REQUEST_SYNC_JOURNAL,   /* makes every change so far safe from a power cut */
        /* node; sets reply.attributes, and reply.parts to a name of it and those of the folders above, innermost first,
         * each with a NUL after it. -ENOENT if it has none. */
        REQUEST_LOCATE,
        REQUEST_MEND, /* node, range.offset; changes nothing that shows. Wolverine asks this of itself */
};

/* Of one read or write. */
#define REQUEST_DATA_SIZE_MAX MIB

enum set_field {
        SET_MODE = 1 << 0,
        SET_UID = 1 << 1,
        SET_GID = 1 << 2,
        SET_SIZE = 1 << 3, /* also sets mtime to now, unless SET_MTIME says otherwise */
        SET_ATIME = 1 << 4,
        SET_MTIME = 1 << 5,
        SET_ATIME_NOW = 1 << 6,
        SET_MTIME_NOW = 1 << 7,
        SET_DROP_PRIVILEGES = 1 << 8, /* clears setuid, and setgid if the group may execute; not of a folder */
};

enum rename_mode { RENAME_MODE_REPLACE, RENAME_MODE_KEEP, RENAME_MODE_EXCHANGE };
enum xattr_mode { XATTR_MODE_ANY, XATTR_MODE_CREATE, XATTR_MODE_REPLACE };

struct listed_entry {
        struct bytes name;
        uint64_t next_offset; /* where a listing resumes after this entry */
        struct node_id node;  /* 0 for "." and "..", of whose attributes only st_ino and the type are set */
        struct stat attributes;
};

struct request {
        enum request_kind kind;
        struct node_id node; /* the folder, where there is the name of an entry */

        /* All bytes are borrowed only during wolverine_submit(), which copies them if the request has to wait. */
        struct bytes name;
        struct bytes data;

        struct {
                uint64_t offset, length;
        } range;

        union {
                /* Any type of object; data is a symbolic link's text. A setgid folder passes on its group. */
                struct {
                        mode_t mode;
                        dev_t device;
                        uid_t uid;
                        gid_t gid;
                } create;
                struct {
                        struct node_id target;
                } link;
                struct {
                        struct node_id folder;
                        struct bytes name;
                        enum rename_mode mode;
                } rename;
                /* Offers entries from offset on, until add returns false or the folder ends. It may stop sooner, but
                 * offers none only at the end. An entry that is accepted counts one reference to its node. Once one has
                 * been offered, the request succeeds without waiting. */
                struct {
                        uint64_t offset;
                        bool (*add)(struct request *request, const struct listed_entry *entry);
                } list;
                struct {
                        unsigned fields; /* a mask of enum set_field */
                        mode_t mode;
                        uid_t uid;
                        gid_t gid;
                        uint64_t size;
                        struct timestamp atime, mtime;
                } set;
                struct {
                        uint64_t offset;
                        bool append; /* at the end of the file as it is now, whatever offset says */
                        bool drop_privileges;
                } write;
                /* Reserves no space. */
                struct {
                        bool zero, keep_size;
                } allocate;
                /* Copies nothing only at the end of the source. Within one file the two ranges must not overlap. */
                struct {
                        struct node_id source;
                        uint64_t offset; /* in node */
                } copy;
                struct {
                        enum xattr_mode mode;
                } xattr;
        };

        /* Called once, on the loop, perhaps before wolverine_submit() returns. May free the request, and must not call
         * Wolverine. */
        void (*done)(struct request *request, int result);

        /* Valid during done, after success. */
        struct {
                struct node_id node;
                struct stat attributes;
                const struct bytes *parts;
                size_t part_count;
                uint64_t offset; /* also where a write went */
                uint64_t length;
        } reply;

        struct parked_request *parked; /* Wolverine's own; NULL at first */
};
