/* What a client asks of the server, and keeps in its journal until then.
 *
 * A transaction is a difference between two states, not a list of calls: each inode, name and attribute appears once,
 * with what the client saw and what it wants. So work that was undone cancels out, and the server can merge per name
 * and per aspect. Every object that a transaction touches has a CHANGE_INODE in it, as has each child that one of its
 * entries names before or after. Changes are sorted by object, then by kind, then by position. */
#pragma once

#include "common/extent.h"
#include "common/record.h"

/* Encoded, without chunks. */
#define TRANSACTION_SIZE_MAX (3 * MIB)

enum change_kind { CHANGE_INODE = 1, CHANGE_TARGET, CHANGE_XATTR, CHANGE_ENTRY, CHANGE_EXTENT };

/* The aspects to change are those in which the two differ. Size or content changed if after.data_version is
 * VERSION_SELF; before.data_version is the version that this replaces, or that an unlink or a rename saw. The server
 * works out links, allocated and parent for itself. */
struct inode_change {
        bool created; /* then there is no before */
        struct inode before, after;
};

/* Either side may be OBJECT_NONE. */
struct entry_change {
        struct bytes name;
        struct object_id before, after;
};

struct xattr_change {
        bool removed;
        struct xattr xattr;
};

struct change {
        enum change_kind kind;
        struct object_id object;
        union {
                struct inode_change inode;
                struct bytes target; /* only beside the inode's creation */
                struct xattr_change xattr;
                struct entry_change entry;
                struct extent extent; /* replaces what it covers; a file that shrinks gets a hole to FILE_SIZE_MAX */
        };
};

void write_change(struct writer *writer, const struct change *change);
/* Checks each field by itself. Borrows from the reader's input. */
struct change read_change(struct reader *reader);

/* The last two carry relics in place of a difference: objects as a client holds them, each folder before what is in it.
 * A relic is a CHANGE_INODE that creates it with its own versions; then its target, a CHANGE_ENTRY that names it, its
 * attributes, and the chunks and holes that are known. What those leave out is lost. A large one comes in parts, each
 * of which starts like that. */
enum transaction_purpose {
        TRANSACTION_EDITS,
        TRANSACTION_REINSTATES, /* what a restored server has lost */
        TRANSACTION_SUPPLIES,   /* what the server has answered VERDICT_MISSING_BASE for */
};

struct transaction {
        struct version id;
        struct version predecessor; /* must have been applied first; VERSION_NONE starts a stream */
        struct timestamp time;      /* when it was sealed, by the client's clock */
        struct bytes changes;       /* one after another, by write_change(); may be empty */
        bool salvaged;              /* the journal lost some of its calls: the server applies what makes sense */
        enum transaction_purpose purpose;
        uint64_t seen; /* the client knew the commits up to this number before it made the changes */
        bool novel; /* it has gone over no earlier connection, so no other client can know the objects that it makes */
};

/* Says that what a transaction wrote to one object went to another, or has another version there. The server keeps
 * these, and sends the stream's later changes the same way. */
enum forward_kind {
        FORWARD_MERGED = 1, /* into an equal file, or a folder of the same name; from and to may be the same file */
        FORWARD_COPIED,     /* into a conflict copy; the object itself holds another machine's content */
};

struct forward {
        enum forward_kind kind;
        struct object_id from, to;
        struct version data_version; /* the version of to that holds what the client has */
};

void write_forward(struct writer *writer, const struct forward *forward);
struct forward read_forward(struct reader *reader);
