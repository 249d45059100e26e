#include "server/clients.h"

#include <stdio.h>

#include "server/volumes.h"

/* For so long after its expiry, the bearer of an invitation is told what is wrong with it. */
#define INVITATION_MEMORY_SECONDS (30 * 24 * 60 * 60)

struct stored_invitation {
        struct volume_id volume;
        bool read_only;
        struct timestamp expires;
        bool used;
        struct public_key client; /* that used it */
};

static struct row_key key_row(enum table table, const struct public_key *key) {
        struct row_key row = row_key_of(table, VOLUME_NONE);

        row_key_add(&row, key, sizeof(*key));
        return row;
}

static struct row_key name_row(const char *name) {
        struct row_key row = row_key_of(TABLE_CLIENT_NAME, VOLUME_NONE);

        row_key_add(&row, name, strlen(name));
        return row;
}

static bool decode_client(struct rows *rows, struct reader *value, struct client *ret) {
        read_row_label(value, ret->name);
        ret->volume.value = read_u32(value);
        ret->read_only = read_bool(value);
        ret->revoked = read_bool(value);
        ret->joined = read_timestamp(value);
        return rows_decoded(rows, value);
}

static void put_client(struct rows *rows, const struct public_key *key, const struct client *client) {
        struct row_key row = key_row(TABLE_CLIENT, key);
        struct writer *value = rows_value(rows);

        write_row_label(value, client->name);
        write_u32(value, client->volume.value);
        write_u8(value, client->read_only);
        write_u8(value, client->revoked);
        write_timestamp(value, client->joined);
        rows_put_value(rows, &row);
}

bool clients_get(struct rows *rows, const struct public_key *key, struct client *ret) {
        struct row_key row = key_row(TABLE_CLIENT, key);
        struct reader value;

        return rows_get(rows, &row, &value) && decode_client(rows, &value, ret);
}

struct row_scan clients_all(void) {
        struct row_key prefix = row_key_of(TABLE_CLIENT, VOLUME_NONE);

        return row_scan_of(&prefix);
}

bool clients_next(struct rows *rows, struct row_scan *scan, struct public_key *ret_key, struct client *ret) {
        if (!rows_next(rows, scan, sizeof(*ret_key)))
                return false;
        memcpy(ret_key, scan->rest.data, sizeof(*ret_key));
        return decode_client(rows, &scan->value, ret);
}

/* The last client that had this name. */
static bool find_by_name(struct rows *rows, const char *name, struct public_key *ret_key, struct client *ret) {
        struct row_key row = name_row(name);
        struct reader value;

        if (!rows_get(rows, &row, &value))
                return false;
        read_raw(&value, ret_key, sizeof(*ret_key));
        return rows_decoded(rows, &value) && clients_get(rows, ret_key, ret);
}

bool clients_revoke(struct rows *rows, const char *name) {
        struct public_key key;
        struct client client;

        if (!find_by_name(rows, name, &key, &client))
                return false;
        client.revoked = true;
        put_client(rows, &key, &client);
        return true;
}

static bool decode_invitation(struct rows *rows, struct reader *value, struct stored_invitation *ret) {
        ret->volume.value = read_u32(value);
        ret->read_only = read_bool(value);
        ret->expires = read_timestamp(value);
        ret->used = read_bool(value);
        read_raw(value, &ret->client, sizeof(ret->client));
        return rows_decoded(rows, value);
}

static bool get_invitation(struct rows *rows, const struct public_key *key, struct stored_invitation *ret) {
        struct row_key row = key_row(TABLE_INVITATION, key);
        struct reader value;

        return rows_get(rows, &row, &value) && decode_invitation(rows, &value, ret);
}

static void put_invitation(struct rows *rows, const struct public_key *key,
                           const struct stored_invitation *invitation) {
        struct row_key row = key_row(TABLE_INVITATION, key);
        struct writer *value = rows_value(rows);

        write_u32(value, invitation->volume.value);
        write_u8(value, invitation->read_only);
        write_timestamp(value, invitation->expires);
        write_u8(value, invitation->used);
        write_raw(value, &invitation->client, sizeof(invitation->client));
        rows_put_value(rows, &row);
}

static void forget_old_invitations(struct rows *rows, struct timestamp now) {
        struct row_key prefix = row_key_of(TABLE_INVITATION, VOLUME_NONE);
        struct row_scan scan = row_scan_of(&prefix);
        struct stored_invitation invitation;

        while (rows_next(rows, &scan, sizeof(struct public_key)) && decode_invitation(rows, &scan.value, &invitation)) {
                if (invitation.expires.seconds >= now.seconds - INVITATION_MEMORY_SECONDS)
                        continue;

                struct row_key row = prefix;
                row_key_add(&row, scan.rest.data, scan.rest.size);
                rows_remove(rows, &row);
        }
}

void clients_invite(struct rows *rows, const struct public_key *invitation, bool read_only, struct timestamp now,
                    usec_t lifetime) {
        uint64_t nanoseconds = now.nanoseconds + lifetime % SECOND * 1000;
        struct timestamp expires = { now.seconds + (int64_t) (lifetime / SECOND + nanoseconds / (1000 * SECOND)),
                                     (uint32_t) (nanoseconds % (1000 * SECOND)) };

        forget_old_invitations(rows, now);
        put_invitation(rows, invitation, &(struct stored_invitation){ rows->volume, read_only, expires });
}

bool clients_know_key(struct rows *rows, const struct public_key *key) {
        struct stored_invitation invitation;
        struct client client;

        return clients_get(rows, key, &client) || get_invitation(rows, key, &invitation);
}

static bool has_passed(struct timestamp deadline, struct timestamp now) {
        return now.seconds != deadline.seconds ? now.seconds > deadline.seconds
                                               : now.nanoseconds >= deadline.nanoseconds;
}

static bool name_is_taken(struct rows *rows, const char *name) {
        struct public_key key;
        struct client client;

        return find_by_name(rows, name, &key, &client) && !client.revoked;
}

static bool choose_name(struct rows *rows, const struct join_request *request, char ret[LABEL_SIZE_MAX + 1]) {
        memcpy(ret, request->name, LABEL_SIZE_MAX + 1);

        for (unsigned number = 2; name_is_taken(rows, ret); number++) {
                char suffix[sizeof("-4294967295")];

                if (!request->name_is_default)
                        return false;

                size_t suffix_size = (size_t) snprintf(suffix, sizeof(suffix), "-%u", number);
                memcpy(ret + MIN(strlen(request->name), LABEL_SIZE_MAX - suffix_size), suffix, suffix_size + 1);
        }
        return true;
}

static bool refuse(enum refusal refusal, enum refusal *ret) {
        *ret = refusal;
        return false;
}

static bool make_client(struct rows *rows, const struct join_request *request, struct stored_invitation *invitation,
                        struct timestamp now, enum refusal *ret_refusal) {
        struct client client = { .volume = invitation->volume, .read_only = invitation->read_only, .joined = now };

        if (has_passed(invitation->expires, now))
                return refuse(REFUSAL_INVITATION_EXPIRED, ret_refusal);
        if (clients_know_key(rows, &request->key))
                return refuse(REFUSAL_MALFORMED, ret_refusal);
        if (!choose_name(rows, request, client.name))
                return refuse(REFUSAL_NAME_TAKEN, ret_refusal);

        struct row_key name = name_row(client.name);
        rows_put(rows, &name, bytes_of(&request->key, sizeof(request->key)));
        put_client(rows, &request->key, &client);

        invitation->used = true;
        invitation->client = request->key;
        put_invitation(rows, &request->invitation, invitation);
        return true;
}

bool clients_join(struct rows *rows, const struct join_request *request, struct timestamp now, struct enrolment *ret,
                  enum refusal *ret_refusal) {
        struct stored_invitation invitation;
        struct client client;

        if (!get_invitation(rows, &request->invitation, &invitation))
                return refuse(REFUSAL_MALFORMED, ret_refusal);
        if (!invitation.used && !make_client(rows, request, &invitation, now, ret_refusal))
                return false;
        if (memcmp(&invitation.client, &request->key, sizeof(request->key)) != 0)
                return refuse(REFUSAL_INVITATION_USED, ret_refusal);
        if (!clients_get(rows, &request->key, &client) || client.revoked)
                return refuse(REFUSAL_REVOKED, ret_refusal);

        rows->volume = client.volume;
        struct volume volume = volume_get(rows);
        *ret = (struct enrolment){ .volume = client.volume, .keys = volume.keys, .read_only = client.read_only };
        memcpy(ret->volume_name, volume.name, sizeof(volume.name));
        memcpy(ret->client_name, client.name, sizeof(client.name));
        return true;
}
