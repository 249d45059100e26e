#include "common/invitation.h"

#include <errno.h>
#include <sodium.h>

#define PRODUCT "bluefs"
#define PREFIX PRODUCT "1:"
#define ENCODING sodium_base64_VARIANT_URLSAFE_NO_PADDING
#define ALPHABET "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"

/* The size comes first, and the checksum last. With the padding, every three bytes are four whole characters. */
#define SIZE_SIZE sizeof(uint16_t)
#define CHECKSUM_SIZE sizeof(uint32_t)
#define GROUP_BYTES 3
#define GROUP_CHARACTERS 4

static uint32_t checksum_of(const uint8_t *data, size_t size) {
        return (uint32_t) checksum(0, bytes_of(data, size));
}

static void write_fields(struct writer *writer, const struct invitation *invitation) {
        write_raw(writer, invitation->server_key.bytes, sizeof(invitation->server_key.bytes));
        write_raw(writer, invitation->secret.bytes, sizeof(invitation->secret.bytes));
        write_u64(writer, (uint64_t) invitation->expires);
        write_u8(writer, (uint8_t) invitation->address_count);
        for (size_t i = 0; i < invitation->address_count; i++) {
                const struct address *address = &invitation->addresses[i];

                write_u16(writer, address->port);
                write_u8(writer, (uint8_t) strlen(address->host));
                write_raw(writer, address->host, strlen(address->host));
        }
}

char *invitation_format(const struct invitation *invitation) {
        SCOPED(writer_release) struct writer fields = { 0 }, whole = { 0 };

        write_fields(&fields, invitation);
        while ((SIZE_SIZE + fields.size + CHECKSUM_SIZE) % GROUP_BYTES != 0)
                write_u8(&fields, 0);

        write_u16(&whole, (uint16_t) (SIZE_SIZE + fields.size + CHECKSUM_SIZE));
        write_raw(&whole, fields.data, fields.size);
        write_u32(&whole, checksum_of(whole.data, whole.size));

        size_t capacity = sodium_base64_encoded_len(whole.size, ENCODING);
        CLEANUP(free) char *encoded = memory_allocate(capacity);
        return string_format(PREFIX "%s", sodium_bin2base64(encoded, capacity, whole.data, whole.size, ENCODING));
}

static struct address read_address(struct reader *reader) {
        struct address address = { .port = read_u16(reader) }, parsed;
        size_t length = read_choice(reader, 1, HOST_SIZE_MAX);

        read_raw(reader, address.host, length);
        reader_require(reader, strlen(address.host) == length && address.port != 0);
        reader_require(reader, address_parse(address_format(&address).text, &parsed) == 0);
        return address;
}

static int read_fields(struct bytes fields, struct invitation *ret) {
        struct reader reader = reader_of(fields);
        struct invitation invitation = { 0 };

        read_raw(&reader, invitation.server_key.bytes, sizeof(invitation.server_key.bytes));
        read_raw(&reader, invitation.secret.bytes, sizeof(invitation.secret.bytes));
        invitation.expires = (int64_t) read_u64(&reader);
        invitation.address_count = read_choice(&reader, 1, INVITATION_ADDRESSES_MAX);
        for (size_t i = 0; i < invitation.address_count; i++)
                invitation.addresses[i] = read_address(&reader);
        for (size_t i = 1; i < GROUP_BYTES && reader_more(&reader); i++)
                read_choice(&reader, 0, 0);

        int r = reader_finish(&reader);
        if (r < 0)
                return r;

        *ret = invitation;
        return 0;
}

static int decode(const char *encoded, struct invitation *ret) {
        size_t length = strlen(encoded), whole_groups = length - length % GROUP_CHARACTERS, size;
        CLEANUP(free) uint8_t *data = memory_allocate(length + 1);

        /* libsodium 1.0.18 takes bytes beyond ASCII for letters. */
        if (strspn(encoded, ALPHABET) < length ||
            sodium_base642bin(data, length, encoded, whole_groups, NULL, &size, NULL, ENCODING) < 0)
                return -EBADMSG;

        struct reader reader = reader_of(bytes_of(data, size));
        size_t promised = read_u16(&reader);
        if (reader.failed || size < promised)
                return -ENODATA;
        if (size > promised || length > whole_groups || size < SIZE_SIZE + CHECKSUM_SIZE)
                return -EBADMSG;

        struct bytes fields = read_span(&reader, size - SIZE_SIZE - CHECKSUM_SIZE);
        if (read_u32(&reader) != checksum_of(data, size - CHECKSUM_SIZE))
                return -EBADMSG;
        return read_fields(fields, ret);
}

static char *without_white_space(const char *text) {
        char *packed = memory_zeroed(strlen(text) + 1, 1);

        for (char *end = packed; *text; text++)
                if (!strchr(" \t\n\v\f\r", *text))
                        *end++ = *text;
        return packed;
}

int invitation_parse(const char *text, struct invitation *ret) {
        CLEANUP(free) char *packed = without_white_space(text);
        size_t length = strlen(packed);

        if (strncmp(packed, PREFIX, strlen(PREFIX)) == 0)
                return decode(packed + strlen(PREFIX), ret);
        if (length > 0 && strncmp(packed, PREFIX, length) == 0)
                return -ENODATA;
        if (strncmp(packed, PRODUCT, strlen(PRODUCT)) != 0)
                return -EINVAL;

        const char *version = packed + strlen(PRODUCT);
        size_t digits = strspn(version, "0123456789");
        return digits > 0 && version[digits] == ':' ? -EPROTONOSUPPORT : -EINVAL;
}

const char *invitation_trouble(int error) {
        switch (error) {
        case -ENODATA:
                return "the invitation is cut off: copy the whole line that 'bluefs server invite' printed";
        case -EBADMSG:
                return "the invitation is damaged: copy it again, exactly as 'bluefs server invite' printed it";
        case -EPROTONOSUPPORT:
                return "the invitation is from another version of BlueFS: run the same version as the server";
        default:
                return "that is not an invitation: one starts with '" PREFIX "', and 'bluefs server invite' prints it";
        }
}
