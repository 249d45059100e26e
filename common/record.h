/* A volume's metadata: an ordered set of small records, the same on the server and in every cache. */
#pragma once

#include "common/ids.h"

#define NAME_SIZE_MAX 255
#define TARGET_SIZE_MAX 4095
#define XATTR_VALUE_SIZE_MAX (64 * KIB)
#define FILE_SIZE_MAX ((uint64_t) 1 << 50)
#define LINK_COUNT_MAX 65000

enum record_kind {
        RECORD_INODE = 1, /* position 0: struct inode */
        RECORD_TARGET,    /* position 0: a symbolic link's text, bare */
        RECORD_LINK,      /* any free position: struct link, one for each entry that names the object */
        RECORD_XATTR,     /* name_position(): struct xattr */
        RECORD_ENTRY,     /* name_position(): struct entry, in a folder */
        RECORD_EXTENT,    /* the offset of its last byte: struct extent, in a file */
        RECORD_SUMMARY,   /* position 0 of the root: u64 conflicts that are open; absent while there is none */
};

#define RECORD_KIND_LAST RECORD_SUMMARY
#define POSITION_LAST UINT64_MAX

struct record_key {
        struct object_id object;
        enum record_kind kind;
        uint64_t position;
};

#define SUMMARY_KEY ((struct record_key){ OBJECT_ROOT, RECORD_SUMMARY, 0 })

struct record {
        struct record_key key;
        struct bytes value;
};

/* A key as a key-value store holds it. Big-endian, unlike all else, so that byte order is key order. */
#define RECORD_KEY_SIZE 17
void record_key_pack(const struct record_key *key, uint8_t ret[RECORD_KEY_SIZE]);
struct record_key record_key_unpack(const uint8_t packed[RECORD_KEY_SIZE]);

/* A key as messages and logs hold it. */
void write_record_key(struct writer *writer, const struct record_key *key);
struct record_key read_record_key(struct reader *reader);

/* Whether the value decodes as its kind, fits its key, and could have been committed: an extent is EXTENT_CHUNK or
 * EXTENT_LOST, and no version is VERSION_SELF. */
bool record_is_valid(const struct record *record);

/* As a uid or gid: whoever mounts the volume. */
#define ID_OF_OWNER UINT32_MAX

/* A deleted object keeps its records, with no links, until the server collects it. */
struct inode {
        uint32_t mode; /* type and permissions, as in Linux's st_mode */
        uint32_t uid, gid;
        uint32_t links;     /* of a folder: 2, and one for each folder in it; 0 once deleted */
        uint64_t size;      /* of a file, or of a symbolic link's text; else 0 */
        uint64_t allocated; /* bytes that are not holes; exact once committed */
        uint64_t device;    /* st_rdev */
        struct timestamp atime, mtime, ctime;
        struct version data_version; /* last changed size or content; of a folder, made it */
        struct version meta_version; /* last changed anything */
        struct object_id parent;     /* of a folder: the one above it, and the root's is the root; else none */
};

struct entry {
        struct bytes name;
        struct object_id child;
};

struct link {
        struct object_id folder;
        struct bytes name;
};

/* The name is whole, with its "user." */
struct xattr {
        struct bytes name, value;
};

/* Each read_ function fails the reader on a value that no correct writer produces, and borrows from its input. */
void write_inode(struct writer *writer, const struct inode *inode);
void write_entry(struct writer *writer, const struct entry *entry);
void write_link(struct writer *writer, const struct link *link);
void write_xattr(struct writer *writer, const struct xattr *xattr);
struct inode read_inode(struct reader *reader);
struct entry read_entry(struct reader *reader);
struct link read_link(struct reader *reader);
struct xattr read_xattr(struct reader *reader);

/* An entry's name: one byte of length, then the bytes. */
void write_name(struct writer *writer, struct bytes name);
struct bytes read_name(struct reader *reader);

/* 0, -ENAMETOOLONG, or -EINVAL for a name that is empty, "." or "..", or holds a slash or a NUL. */
int name_check(struct bytes name);
/* 0, -ERANGE if too long, -EOPNOTSUPP outside "user.", or -EINVAL. */
int xattr_name_check(struct bytes name);
/* 0, -ENAMETOOLONG, or -EINVAL for a symbolic link's text that is empty or holds a NUL. */
int target_check(struct bytes target);
