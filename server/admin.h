/* Looks after a server's data folder, whether or not a server is running on it. Every call may block, and logs why it
 * failed, with the remedy. */
#pragma once

#include "common/disk.h"
#include "common/loop.h"
#include "common/message.h"

#define VOLUME_NAME_DEFAULT "main"
#define INVITATION_LIFETIME_DEFAULT (MINUTE * 60 * 24)

/* Files in the data folder whose names start with this belong to the process that serves it: a lock, a socket. They,
 * and "lost+found", may be there before the folder is set up. */
#define DATA_FOLDER_RUNTIME_PREFIX "server."

struct admin;

/* Sets an empty folder up, safely if another process is doing the same. loop gives time and randomness and need not be
 * running; it and disk outlive the result. -EPROTONOSUPPORT for a format version that this program does not know, and
 * -ENOTEMPTY for a folder that holds other things; both are left untouched. */
int admin_open(struct disk *disk, struct loop *loop, struct admin **ret);
/* Accepts NULL. */
void admin_close(struct admin *admin);
DEFINE_CLEANUP(struct admin *, admin_close)

/* The server's own. It never changes. */
struct secret_key admin_secret_key(const struct admin *admin);

/* The defaults are zero. */
struct invitation_terms {
        const char *volume; /* made on first use; -EINVAL unless label_is_valid() */
        bool read_only;
        usec_t lifetime;
};

/* Gives the key under which one client may JOIN. The store keeps only its public half. */
int admin_invite(struct admin *admin, const struct invitation_terms *terms, struct secret_key *ret);

struct device_listing {
        struct device_id id;
        char name[LABEL_SIZE_MAX + 1];
        struct cursor cursor;
        struct timestamp reported;
};

struct client_listing {
        char name[LABEL_SIZE_MAX + 1], volume[LABEL_SIZE_MAX + 1];
        bool read_only, revoked;
        struct timestamp joined;
        uint64_t newest_commit;               /* of its volume */
        ARRAY(struct device_listing) devices; /* as it last reported them */
};

/* Empty when zeroed. */
struct client_list {
        ARRAY(struct client_listing) clients;
};

/* In order of name. A name is unique among the clients of a server that are not revoked. */
int admin_list_clients(struct admin *admin, struct client_list *ret);
void client_list_release(struct client_list *list);

/* No commit of that client is applied after this returns; a running server closes its connections at
 * server_recheck_clients(). One that is revoked already is no error. -ENOENT if there is no such client. */
int admin_revoke(struct admin *admin, const char *name);

/* The address on which the server last listened, as text. */
int admin_remember_address(struct admin *admin, const char *address);
/* 1 and text that the caller frees, or 0 if there is none. */
int admin_recall_address(struct admin *admin, char **ret);

/* Verifies that the metadata of every volume is a sound tree: see server/check.h. Logs each fault, and then gives
 * -EUCLEAN. */
int admin_check(struct admin *admin);

enum file_finding {
        FILE_DAMAGED,
        FILE_HISTORY_DAMAGED, /* in a superseded version, or it is deleted */
        FILE_HAS_LOST_RANGE,  /* as a client sent it: no fault of the store */
        FINDING_KIND_COUNT,
};

typedef void (*finding_visitor)(void *context, enum file_finding kind, const char *volume, struct bytes path);

/* All that admin_check() does, and reads every row and every chunk. -EUCLEAN if the store is not whole. */
int admin_verify(struct admin *admin, finding_visitor visit, void *context);

struct backup_result {
        uint64_t copied;         /* bytes of chunks that the backup lacked */
        uint64_t damaged_chunks; /* that it lacks still */
        uint64_t mended_chunks;  /* that were damaged or gone in the backup, and have been copied again */
};

/* Changes nothing. Fails unless the folder is empty, or holds an earlier backup of this server. */
int admin_check_backup_folder(struct admin *admin, struct disk *destination);
/* Into such a folder, which nothing else is using. See server/backup.h. */
int admin_backup(struct admin *admin, struct disk *destination, struct backup_result *ret);

struct purge_result {
        uint64_t freed;            /* bytes */
        uint64_t unreadable_packs; /* that stay, with whatever is dead in them */
};

/* Drops the superseded and deleted versions that are older than this, or with 0 all, and frees their room. Only while
 * no server runs on the folder: else see server_purge(). */
int admin_purge(struct admin *admin, usec_t older_than, usec_t device_patience, struct purge_result *ret);
