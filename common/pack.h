/* An append-only file of self-describing, checksummed records: a journal segment, or chunks in a cache or a server.
 *
 * A record's checksums depend on its pack's salt and on its offset, so neither stale blocks nor a pack that is stored
 * inside a pack can pass for records, and a scan can find its footing again after damage. One thread at a time appends;
 * any may read what has been appended, or sync. Every call may block. */
#pragma once

#include "common/cipher.h"
#include "common/disk.h"

/* When to start another pack; not a limit. */
#define PACK_SIZE_TARGET (16 * MIB)
#define PACK_RECORD_SIZE_MAX (8 * MIB)
/* The offset of the first record, and the bytes in front of each record's body. */
#define PACK_HEADER_SIZE 32
#define PACK_RECORD_HEADER_SIZE 24
/* What a body takes more in a sealed pack. It ends in its plain size, so that the last record can be found. */
#define PACK_SEAL_SIZE (CIPHER_OVERHEAD + sizeof(uint32_t))

enum pack_record_type {
        PACK_CHUNK = 1, /* see common/pack_chunks.h for these three */
        PACK_GATHER,
        PACK_FOOTER,
        PACK_DATA,     /* bytes as an application wrote them */
        PACK_JOURNAL,  /* a journal's entry; means nothing once the pack has passed to a cache */
        PACK_METADATA, /* an entry of a cache's metadata log */
};

struct pack;

/* Syncs nothing. */
int pack_create(struct disk *disk, const char *path, uint64_t salt, struct pack **ret);
/* -EUCLEAN if the header is short or damaged; -EPROTONOSUPPORT for a format version that this program does not know. */
int pack_open(struct disk *disk, const char *path, enum file_mode mode, struct pack **ret);
/* The same two for a pack whose bodies are encrypted and authenticated, unless cipher is NULL. That must outlive the
 * pack. All calls but pack_read_raw() take and give plain bodies and their sizes. A pack that is not of the cipher's
 * generation is -EPROTONOSUPPORT. */
int pack_create_sealed(struct disk *disk, const char *path, uint64_t salt, struct cipher *cipher, struct pack **ret);
int pack_open_sealed(struct disk *disk, const char *path, enum file_mode mode, struct cipher *cipher,
                     struct pack **ret);
/* For reading, by an owner that knows the salt, and so can do without a header that is damaged or unreadable. */
int pack_open_with_salt(struct disk *disk, const char *path, uint64_t salt, struct pack **ret);
/* Writes a damaged header anew, from a record of this type that repeats the salt at salt_offset of its body. -EUCLEAN
 * if the header is sound, or there is no such record. */
int pack_mend_header(struct disk *disk, const char *path, enum pack_record_type type, size_t salt_offset);
struct pack *pack_ref(struct pack *pack);
/* The last reference closes the file. Accepts NULL. */
void pack_unref(struct pack *pack);
DEFINE_CLEANUP(struct pack *, pack_unref)

/* Where the next record will start. */
uint32_t pack_size(const struct pack *pack);
uint64_t pack_salt(const struct pack *pack);
bool pack_is_sealed(const struct pack *pack);
/* Whether the pack ends within the record at offset. */
bool pack_is_cut_short(struct pack *pack, uint32_t offset);
int pack_truncate(struct pack *pack, uint32_t size);
int pack_sync(struct pack *pack);

/* A record to append. Its body is head, then tail. */
struct pack_item { // NOLINT(clang-analyzer-optin.performance.Padding): what the caller sets comes first
        enum pack_record_type type;
        struct bytes head, tail;
        uint32_t offset;   /* set by pack_append() */
        uint64_t checksum; /* likewise: of the body */
};

/* In one write, back to back. After an error the pack ends where it did before. */
int pack_append(struct pack *pack, struct pack_item items[], size_t count);

/* The body of the record at offset, which must have this type and size, in one read. -EUCLEAN if it is damaged. */
int pack_read(struct pack *pack, uint32_t offset, enum pack_record_type type, uint32_t size, struct payload **ret);

/* Bytes of the file, unverified. -EUCLEAN if it ends first. */
int pack_read_raw(struct pack *pack, uint32_t offset, void *ret, size_t size);

/* What a scan meets: a record, or a stretch in which there is no valid one. */
struct pack_record {
        bool damaged; /* then only offset and end are set */
        enum pack_record_type type;
        uint32_t offset, end;
        uint32_t size;     /* of the body */
        uint64_t checksum; /* of the body, as its header gives it */
        struct bytes body; /* only of the wanted types; borrowed during the visit */
};

/* A result other than 0 ends the scan, and is returned. */
typedef int (*pack_visitor)(void *context, const struct pack_record *record);

#define PACK_TYPE_BIT(type) (1U << (type))

/* Visits all of [from, to) in order. Reads and verifies the bodies of the types in the mask wanted; of the others, only
 * the headers. */
int pack_scan(struct pack *pack, uint32_t from, uint32_t to, unsigned wanted, pack_visitor visit, void *context);
