#include "server/admin.h"

#include <errno.h>

#include "common/log.h"
#include "server/backup.h"
#include "server/check.h"
#include "server/clients.h"
#include "server/collection.h"
#include "server/data_folder.h"
#include "server/device_cursors.h"
#include "server/reserve.h"
#include "server/verification.h"
#include "server/volumes.h"

/* A collection that takes chunks from under a backup makes it start again. */
#define BACKUP_ATTEMPTS 3

struct admin {
        struct loop *loop;
        struct disk *disk;
        struct kv_store *store;
        struct secret_key key;
};

int admin_open(struct disk *disk, struct loop *loop, struct admin **ret) {
        CLEANUP(admin_close) struct admin *admin = NEW(struct admin);

        admin->loop = loop;
        admin->disk = disk;
        int r = data_folder_open(disk, loop, &admin->store);
        if (r < 0)
                return r;
        r = data_folder_load_key(disk, &admin->key);
        if (r < 0)
                return r;

        *ret = TAKE(admin);
        return 0;
}

void admin_close(struct admin *admin) {
        if (!admin)
                return;
        kv_store_close(admin->store);
        explicit_bzero(&admin->key, sizeof(admin->key));
        free(admin);
}

struct secret_key admin_secret_key(const struct admin *admin) {
        return admin->key;
}

struct invite {
        struct loop *loop;
        struct invitation_terms terms;
        struct public_key key;
};

static int record_invitation(struct rows *rows, void *context) {
        const struct invite *invite = context;

        volume_select(rows, invite->loop, invite->terms.volume);
        clients_invite(rows, &invite->key, invite->terms.read_only, loop_wall_time(invite->loop),
                       invite->terms.lifetime);
        return 0;
}

int admin_invite(struct admin *admin, const struct invitation_terms *terms, struct secret_key *ret) {
        struct invite invite = { admin->loop, *terms };
        struct secret_key secret;

        if (!terms->volume)
                invite.terms.volume = VOLUME_NAME_DEFAULT;
        if (terms->lifetime == 0)
                invite.terms.lifetime = INVITATION_LIFETIME_DEFAULT;
        if (!label_is_valid(bytes_of_string(invite.terms.volume)))
                return log_failure(-EINVAL, "\"%s\" cannot name a volume; use up to %d letters, digits, '-' and '_'",
                                   invite.terms.volume, LABEL_SIZE_MAX);

        loop_random(admin->loop, &secret, sizeof(secret));
        invite.key = public_key_of(&secret);
        int r = rows_transact(admin->store, record_invitation, &invite);
        if (r < 0)
                return log_error(r, "cannot record the invitation");

        *ret = secret;
        return 0;
}

static struct client_listing list_client(struct rows *rows, const struct public_key *key, const struct client *client) {
        struct client_listing listing = { .read_only = client->read_only,
                                          .revoked = client->revoked,
                                          .joined = client->joined };
        struct device_cursor device;

        rows->volume = client->volume;
        struct volume volume = volume_get(rows);
        memcpy(listing.name, client->name, sizeof(listing.name));
        memcpy(listing.volume, volume.name, sizeof(listing.volume));
        listing.newest_commit = volume_get_state(rows).head.commit;

        for (struct row_scan scan = device_cursors_all(rows); device_cursors_next(rows, &scan, &device);) {
                struct device_listing each = { .id = device.id, .cursor = device.cursor, .reported = device.reported };

                memcpy(each.name, device.name, sizeof(each.name));
                if (memcmp(&device.client, key, sizeof(*key)) == 0)
                        ARRAY_APPEND(&listing.devices, each);
        }
        return listing;
}

static int compare_listings(const void *left, const void *right) {
        const struct client_listing *a = left, *b = right;
        int order = strcmp(a->name, b->name);

        return order != 0 ? order : (int) a->revoked - (int) b->revoked;
}

int admin_list_clients(struct admin *admin, struct client_list *ret) {
        SCOPED(rows_release) struct rows rows = rows_snapshot(admin->store, VOLUME_NONE);
        struct client_list list = { 0 };
        struct public_key key;
        struct client client;

        for (struct row_scan scan = clients_all(); clients_next(&rows, &scan, &key, &client);)
                ARRAY_APPEND(&list.clients, list_client(&rows, &key, &client));
        if (rows.error < 0) {
                client_list_release(&list);
                return log_error(rows.error, "cannot read the list of clients");
        }

        if (list.clients.count > 0)
                qsort(list.clients.items, list.clients.count, sizeof(*list.clients.items), compare_listings);
        *ret = list;
        return 0;
}

void client_list_release(struct client_list *list) {
        ARRAY_FOREACH (client, &list->clients)
                free(client->devices.items);
        free(list->clients.items);
        *list = (struct client_list){ 0 };
}

static int record_revocation(struct rows *rows, void *context) {
        const char *name = *(const char **) context;

        return label_is_valid(bytes_of_string(name)) && clients_revoke(rows, name) ? 0 : -ENOENT;
}

int admin_revoke(struct admin *admin, const char *name) {
        int r = reserve_transact(admin->disk, admin->store, record_revocation, &name);
        if (r == -ENOENT)
                return log_failure(r, "no client is named \"%s\"; \"bluefs server clients\" lists them", name);
        if (r < 0)
                return log_error(r, "cannot revoke \"%s\"", name);
        return 0;
}

/* Writes only what is new, so that a server can start again on a full disk. */
static int record_address(struct rows *rows, void *context) {
        struct bytes address = bytes_of_string(*(const char **) context);
        struct row_key key = row_key_of_setting(SETTING_ADDRESS);
        struct reader known;

        if (!rows_get(rows, &key, &known) || !bytes_equal(known.rest, address))
                rows_put(rows, &key, address);
        return 0;
}

int admin_remember_address(struct admin *admin, const char *address) {
        int r = reserve_transact(admin->disk, admin->store, record_address, &address);

        return r < 0 ? log_error(r, "cannot record the server's address") : 0;
}

int admin_recall_address(struct admin *admin, char **ret) {
        SCOPED(rows_release) struct rows rows = rows_snapshot(admin->store, VOLUME_NONE);
        struct row_key key = row_key_of_setting(SETTING_ADDRESS);
        struct reader value;

        if (!rows_get(&rows, &key, &value))
                return rows.error < 0 ? log_error(rows.error, "cannot read the server's address") : 0;

        *ret = string_format("%.*s", (int) value.rest.size, (const char *) value.rest.data);
        return 1;
}

int admin_check(struct admin *admin) {
        SCOPED(rows_release) struct rows rows = rows_snapshot(admin->store, VOLUME_NONE);
        size_t faults = 0;

        while (volume_select_next(&rows))
                faults += check_volume(&rows);
        if (rows.error < 0)
                return log_error(rows.error, "cannot check the metadata");
        return faults > 0 ? -EUCLEAN : 0;
}

static void blobs_close(struct blob_store *blobs) {
        blobs->operations->close(blobs);
}
DEFINE_CLEANUP(struct blob_store *, blobs_close)

static struct blob_store *open_blobs(const struct admin *admin, struct disk *disk) {
        return pack_blobs_new(disk, loop_random_u64(admin->loop));
}

int admin_verify(struct admin *admin, finding_visitor visit, void *context) {
        CLEANUP(blobs_close) struct blob_store *blobs = open_blobs(admin, admin->disk);

        return verify_store(admin->store, blobs, visit, context);
}

int admin_check_backup_folder(struct admin *admin, struct disk *destination) {
        return data_folder_check_backup(destination, &admin->key);
}

int admin_backup(struct admin *admin, struct disk *destination, struct backup_result *ret) {
        CLEANUP(kv_store_close) struct kv_store *store = NULL;

        int r = data_folder_begin_backup(destination, admin->disk, &store);
        if (r < 0)
                return r;

        CLEANUP(blobs_close)
        struct blob_store *source = open_blobs(admin, admin->disk), *copy = open_blobs(admin, destination);
        r = -EAGAIN;
        for (unsigned i = 0; i < BACKUP_ATTEMPTS && r == -EAGAIN; i++)
                r = backup_store((struct store_parts){ admin->store, source, admin->disk },
                                 (struct store_parts){ store, copy, destination }, ret);

        if (r == -ESTALE)
                return log_failure(r, "the backup holds changes that this server has not, and was left as it is; name "
                                      "another folder");
        if (r == -EUCLEAN)
                return log_failure(r, "the metadata of the server or of the earlier backup is damaged; 'bluefs server "
                                      "check' tells which");
        if (r < 0)
                return log_error(r, "cannot make the backup (an earlier one in its folder is still whole)");
        return data_folder_finish_backup(destination, admin->disk);
}

int admin_purge(struct admin *admin, usec_t older_than, usec_t device_patience, struct purge_result *ret) {
        CLEANUP(blobs_close) struct blob_store *blobs = open_blobs(admin, admin->disk);
        CLEANUP(collection_free)
        struct collection *collection = collection_new(
                (struct store_parts){ admin->store, blobs, admin->disk },
                &(struct retention_rules){ older_than, device_patience, .purge = true }, loop_wall_time(admin->loop));
        uint64_t ballast = reserve_ballast_size(admin->disk);
        int r;

        while ((r = collection_step(collection)) > 0)
                continue;
        reserve_hold_ballast(admin->disk, ballast);
        if (r < 0)
                return log_error(r, "cannot finish the purge");
        *ret = collection_result(collection);
        return 0;
}
