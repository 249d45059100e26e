#include "cli/membership.h"

#include <errno.h>

#include "common/log.h"
#include "common/posix_disk.h"

#define MAGIC "BFSMEMBR"
#define MAGIC_SIZE (sizeof(MAGIC) - 1)
#define FILE_SIZE_LIMIT (64 * KIB)

struct payload *membership_encode(const struct membership *membership) {
        struct writer writer = {};

        write_raw(&writer, MAGIC, MAGIC_SIZE);
        write_u32(&writer, MEMBERSHIP_VERSION);
        write_raw(&writer, &membership->server_key, sizeof(membership->server_key));
        write_raw(&writer, &membership->own_key, sizeof(membership->own_key));
        write_raw(&writer, &membership->invitation_key, sizeof(membership->invitation_key));
        write_u8(&writer, (uint8_t) membership->address_count);
        for (size_t i = 0; i < membership->address_count; i++) {
                write_bytes(&writer, bytes_of_string(membership->addresses[i].host));
                write_u16(&writer, membership->addresses[i].port);
        }
        write_u8(&writer, membership->joined);
        if (membership->joined)
                write_enrolment(&writer, &membership->enrolment);
        write_u64(&writer, checksum(0, writer_bytes(&writer)));
        return writer_finish(&writer);
}

static struct address read_address(struct reader *reader) {
        struct bytes host = read_bytes(reader, HOST_SIZE_MAX);
        struct address address = { .port = read_u16(reader) };

        reader_require(reader, host.size > 0 && address.port != 0);
        if (host.size > 0)
                memcpy(address.host, host.data, host.size);
        return address;
}

int membership_decode(struct bytes encoded, struct membership *ret) {
        struct reader reader = reader_of(encoded);
        struct membership membership = {};

        reader_require(&reader, bytes_equal(read_span(&reader, MAGIC_SIZE), bytes_of_string(MAGIC)));
        if (read_u32(&reader) != MEMBERSHIP_VERSION && !reader.failed)
                return -EPROTONOSUPPORT;

        read_raw(&reader, &membership.server_key, sizeof(membership.server_key));
        read_raw(&reader, &membership.own_key, sizeof(membership.own_key));
        read_raw(&reader, &membership.invitation_key, sizeof(membership.invitation_key));
        membership.address_count = read_u8(&reader);
        reader_require(&reader, membership.address_count >= 1 && membership.address_count <= INVITATION_ADDRESSES_MAX);
        for (size_t i = 0; i < membership.address_count && !reader.failed; i++)
                membership.addresses[i] = read_address(&reader);
        membership.joined = read_bool(&reader);
        if (membership.joined)
                membership.enrolment = read_enrolment(&reader);
        if (reader.failed)
                return -EBADMSG;

        uint64_t expected = checksum(0, bytes_of(encoded.data, encoded.size - reader.rest.size));
        reader_require(&reader, read_u64(&reader) == expected);
        int r = reader_finish(&reader);
        if (r < 0)
                return r;
        *ret = membership;
        return 0;
}

int membership_load(const char *home_path, struct membership *ret) {
        CLEANUP(disk_close) struct disk *disk = NULL;
        CLEANUP(payload_unref) struct payload *content = NULL;

        int r = posix_disk_open(home_path, &disk);
        if (r >= 0)
                r = disk_load(disk, MEMBERSHIP_FILE, FILE_SIZE_LIMIT, &content);
        if (r >= 0)
                r = membership_decode(payload_bytes(content), ret);

        if (r == -ENOENT) {
                *ret = (struct membership){};
                return 0;
        }
        if (r == -EPROTONOSUPPORT)
                return log_failure(r,
                                   "%s/" MEMBERSHIP_FILE " is not of format version %d; use the bluefs that wrote it",
                                   home_path, MEMBERSHIP_VERSION);
        if (r == -EBADMSG || r == -EFBIG)
                return log_failure(r,
                                   "%s/" MEMBERSHIP_FILE " is damaged; restore it from a backup, or join anew with "
                                   "another BLUEFS_HOME, and keep this one if it holds unsent work",
                                   home_path);
        return r < 0 ? log_error(r, "cannot read %s/" MEMBERSHIP_FILE, home_path) : 0;
}

int membership_require(const char *home_path, struct membership *ret) {
        int r = membership_load(home_path, ret);

        if (r >= 0 && !ret->joined)
                return log_failure(-ENOENT, "the home %s has not joined a volume; run 'bluefs join INVITATION' first",
                                   home_path);
        return r;
}

int membership_save(const char *home_path, const struct membership *membership) {
        CLEANUP(disk_close) struct disk *disk = NULL;
        CLEANUP(payload_unref) struct payload *content = membership_encode(membership);

        int r = posix_disk_open(home_path, &disk);
        if (r >= 0)
                r = disk_save(disk, MEMBERSHIP_FILE, payload_bytes(content));
        if (r < 0)
                return log_failure(
                        r, "cannot write %s/" MEMBERSHIP_FILE " (%s); see that the disk is writable and has room",
                        home_path, strerror(-r));
        return 0;
}
