/* Who may connect: clients, and the invitations that make them. Both are known by their public keys. */
#pragma once

#include "server/rows.h"

struct client {
        char name[LABEL_SIZE_MAX + 1];
        struct volume_id volume;
        bool read_only, revoked;
        struct timestamp joined;
};

bool clients_get(struct rows *rows, const struct public_key *key, struct client *ret);
/* Walks over all clients, in order of key. */
struct row_scan clients_all(void);
bool clients_next(struct rows *rows, struct row_scan *scan, struct public_key *ret_key, struct client *ret);
/* False if no client ever had this name, which must be a valid label. */
bool clients_revoke(struct rows *rows, const char *name);

/* Records an invitation to the view's volume, and forgets those that expired long ago. */
void clients_invite(struct rows *rows, const struct public_key *invitation, bool read_only, struct timestamp now,
                    usec_t lifetime);

/* Whether the key is any client's or invitation's. One that is no longer good may connect, so that it learns why. */
bool clients_know_key(struct rows *rows, const struct public_key *key);

struct join_request {
        struct public_key invitation, key;
        char name[LABEL_SIZE_MAX + 1];
        bool name_is_default;
};

/* Makes a client, or recognises the one that this invitation made before. On a refusal it changes nothing. */
bool clients_join(struct rows *rows, const struct join_request *request, struct timestamp now, struct enrolment *ret,
                  enum refusal *ret_refusal);
