#include "common/pack.h"

#include <endian.h>
#include <errno.h>
#include <stdatomic.h>
#include <xxhash.h>

#include "common/codec.h"

#define PACK_MAGIC "BlueFSpk"
#define PACK_MAGIC_SIZE 8
#define PACK_FORMAT_VERSION 1
/* Starts each record, so that a scan for the next one tries few places. Its first byte never occurs in UTF-8. */
#define RECORD_MARKER 0xb1f7
#define RECORD_TYPE_LAST 31
#define CHECKSUM_SIZE 8
#define MENDED_SIZE_MAX (8 * PACK_SIZE_TARGET)

#define SCAN_BLOCK_MIN (4 * KIB)
#define SCAN_BLOCK_MAX MIB
/* A body below this size is cheaper to read along than to skip. */
#define SCAN_SKIP_MIN (32 * KIB)

struct pack {
        atomic_uint references;
        struct file *file;
        uint64_t salt;
        struct cipher *cipher; /* or NULL */
        _Atomic uint32_t size;

        /* The appender's own; kept so that an append allocates nothing. */
        bool has_stray_tail; /* a failed append left bytes that could not be cut off */
        struct writer headers, sealed;
        ARRAY(struct bytes) parts;
        XXH3_state_t *hash;
};

static uint64_t hash_bytes(uint64_t seed, struct bytes data) {
        return XXH3_64bits_withSeed(data.data, data.size, seed);
}

static uint64_t seed_at(const struct pack *pack, uint32_t offset) {
        return pack->salt ^ (offset * UINT64_C(0x9e3779b97f4a7c15));
}

static struct pack *pack_new(struct file *file, uint64_t salt, struct cipher *cipher, uint32_t size) {
        struct pack *pack = NEW(struct pack);
        atomic_init(&pack->references, 1);
        atomic_init(&pack->size, size);
        pack->file = file;
        pack->salt = salt;
        pack->cipher = cipher;
        return pack;
}

static uint32_t generation_of(const struct cipher *cipher) {
        return cipher ? cipher->generation : 0;
}

static void encode_pack_header(struct writer *header, uint64_t salt, uint32_t generation) {
        write_raw(header, PACK_MAGIC, PACK_MAGIC_SIZE);
        write_u16(header, PACK_FORMAT_VERSION);
        write_u16(header, 0); /* flags */
        write_u32(header, generation);
        write_u64(header, salt);
        write_u64(header, hash_bytes(0, writer_bytes(header)));
}

static int write_pack_header(struct file *file, uint64_t salt, uint32_t generation) {
        SCOPED(writer_release) struct writer header = {};

        encode_pack_header(&header, salt, generation);
        return file_write(file, 0, (struct bytes[]){ writer_bytes(&header) }, 1);
}

int pack_create(struct disk *disk, const char *path, uint64_t salt, struct pack **ret) {
        return pack_create_sealed(disk, path, salt, NULL, ret);
}

int pack_create_sealed(struct disk *disk, const char *path, uint64_t salt, struct cipher *cipher, struct pack **ret) {
        CLEANUP(file_close) struct file *file = NULL;
        int r = disk_open(disk, path, FILE_CREATE, &file);
        if (r < 0)
                return r;
        r = write_pack_header(file, salt, generation_of(cipher));
        if (r < 0) {
                (void) disk_remove(disk, path);
                return r;
        }
        *ret = pack_new(TAKE(file), salt, cipher, PACK_HEADER_SIZE);
        return 0;
}

static int decode_pack_header(const uint8_t header[PACK_HEADER_SIZE], uint32_t generation, uint64_t *ret_salt) {
        struct reader reader = reader_of(bytes_of(header, PACK_HEADER_SIZE));
        struct bytes magic = read_span(&reader, PACK_MAGIC_SIZE);
        uint16_t version = read_u16(&reader);
        uint16_t flags = read_u16(&reader);
        uint32_t key_generation = read_u32(&reader);
        uint64_t salt = read_u64(&reader);

        if (!bytes_equal(magic, bytes_of_string(PACK_MAGIC)) || version == 0)
                return -EUCLEAN;
        if (version != PACK_FORMAT_VERSION)
                return -EPROTONOSUPPORT;
        if (read_u64(&reader) != hash_bytes(0, bytes_of(header, PACK_HEADER_SIZE - CHECKSUM_SIZE)))
                return -EUCLEAN;
        if (flags != 0 || key_generation != generation)
                return -EPROTONOSUPPORT;
        *ret_salt = salt;
        return 0;
}

/* A header of another version cannot have the checksum of this version's: there it is the number that is damaged. */
static bool has_checksum_for(const uint8_t header[PACK_HEADER_SIZE], uint64_t salt) {
        SCOPED(writer_release) struct writer sound = {};
        const size_t offset = PACK_HEADER_SIZE - CHECKSUM_SIZE;

        encode_pack_header(&sound, salt, 0);
        return memcmp(header + offset, sound.data + offset, CHECKSUM_SIZE) == 0;
}

/* known may be NULL. */
static int read_salt(struct file *file, uint32_t generation, const uint64_t *known, uint64_t *ret) {
        uint8_t header[PACK_HEADER_SIZE] = {};

        int r = file_read(file, 0, header, sizeof(header));
        if (r >= 0)
                r = decode_pack_header(header, generation, ret);
        if (known && (r == -EUCLEAN || r == -EIO || (r == -EPROTONOSUPPORT && has_checksum_for(header, *known)))) {
                *ret = *known;
                return 0;
        }
        return r == -ENODATA ? -EUCLEAN : r;
}

static int open_pack(struct disk *disk, const char *path, enum file_mode mode, const uint64_t *known_salt,
                     struct cipher *cipher, struct pack **ret) {
        CLEANUP(file_close) struct file *file = NULL;
        uint64_t size = 0, salt = 0;

        int r = disk_open(disk, path, mode, &file);
        if (r >= 0)
                r = file_size(file, &size);
        if (r >= 0)
                r = size > UINT32_MAX ? -EUCLEAN : read_salt(file, generation_of(cipher), known_salt, &salt);
        if (r < 0)
                return r;
        *ret = pack_new(TAKE(file), salt, cipher, (uint32_t) size);
        return 0;
}

int pack_open(struct disk *disk, const char *path, enum file_mode mode, struct pack **ret) {
        return open_pack(disk, path, mode, NULL, NULL, ret);
}

int pack_open_sealed(struct disk *disk, const char *path, enum file_mode mode, struct cipher *cipher,
                     struct pack **ret) {
        return open_pack(disk, path, mode, NULL, cipher, ret);
}

int pack_open_with_salt(struct disk *disk, const char *path, uint64_t salt, struct pack **ret) {
        return open_pack(disk, path, FILE_READ, &salt, NULL, ret);
}

struct pack *pack_ref(struct pack *pack) {
        atomic_fetch_add(&pack->references, 1);
        return pack;
}

void pack_unref(struct pack *pack) {
        if (!pack || atomic_fetch_sub(&pack->references, 1) > 1)
                return;
        file_close(pack->file);
        writer_release(&pack->headers);
        writer_release(&pack->sealed);
        free(pack->parts.items);
        XXH3_freeState(pack->hash);
        free(pack);
}

uint32_t pack_size(const struct pack *pack) {
        return pack->size;
}

uint64_t pack_salt(const struct pack *pack) {
        return pack->salt;
}

bool pack_is_sealed(const struct pack *pack) {
        return pack->cipher;
}

int pack_truncate(struct pack *pack, uint32_t size) {
        int r = file_truncate(pack->file, size);
        if (r < 0)
                return r;
        pack->size = size;
        pack->has_stray_tail = false;
        return 0;
}

int pack_sync(struct pack *pack) {
        return file_sync(pack->file);
}

/* The hash of head and tail as one, without joining them. */
static uint64_t hash_body(struct pack *pack, const struct pack_item *item) {
        uint64_t seed = seed_at(pack, item->offset);

        if (item->head.size == 0 || item->tail.size == 0)
                return hash_bytes(seed, item->head.size > 0 ? item->head : item->tail);
        if (!pack->hash && !(pack->hash = XXH3_createState()))
                abort();
        XXH3_64bits_reset_withSeed(pack->hash, seed);
        XXH3_64bits_update(pack->hash, item->head.data, item->head.size);
        XXH3_64bits_update(pack->hash, item->tail.data, item->tail.size);
        return XXH3_64bits_digest(pack->hash);
}

static void write_record_header(struct pack *pack, const struct pack_item *item) {
        struct writer *writer = &pack->headers;
        size_t start = writer->size;

        write_u16(writer, RECORD_MARKER);
        write_u8(writer, item->type);
        write_u8(writer, 0); /* flags */
        write_u32(writer, (uint32_t) (item->head.size + item->tail.size));
        write_u64(writer, item->checksum);
        write_u64(writer,
                  hash_bytes(seed_at(pack, item->offset), bytes_of(writer->data + start, writer->size - start)));
}

static int append_as_they_are(struct pack *pack, struct pack_item items[], size_t count) {
        uint32_t start = pack->size;
        uint64_t end = start;

        /* Whole records may be among those bytes, and would come to life behind a shorter append. */
        int r = pack->has_stray_tail ? pack_truncate(pack, start) : 0;
        if (r < 0)
                return r;

        pack->headers.size = 0;
        for (struct pack_item *item = items; item < items + count; item++) {
                uint64_t size = (uint64_t) item->head.size + item->tail.size;
                item->offset = (uint32_t) end;
                end += PACK_RECORD_HEADER_SIZE + size;
                if (size > PACK_RECORD_SIZE_MAX || end > UINT32_MAX)
                        return -EFBIG;
                item->checksum = hash_body(pack, item);
                write_record_header(pack, item);
        }

        pack->parts.count = 0;
        for (size_t i = 0; i < count; i++) {
                ARRAY_APPEND(&pack->parts,
                             bytes_of(pack->headers.data + i * PACK_RECORD_HEADER_SIZE, PACK_RECORD_HEADER_SIZE));
                if (items[i].head.size > 0)
                        ARRAY_APPEND(&pack->parts, items[i].head);
                if (items[i].tail.size > 0)
                        ARRAY_APPEND(&pack->parts, items[i].tail);
        }

        r = file_write(pack->file, start, pack->parts.items, pack->parts.count);
        if (r < 0) {
                pack->has_stray_tail = pack_truncate(pack, start) < 0;
                return r;
        }
        pack->size = (uint32_t) end;
        return 0;
}

/* What a sealed body is bound to, so that it is authentic in one place only. */
struct __attribute__((packed)) seal_context {
        uint64_t salt;
        uint32_t offset;
        uint8_t type;
};

static struct seal_context seal_context_of(const struct pack *pack, uint32_t offset, enum pack_record_type type) {
        return (struct seal_context){ htole64(pack->salt), htole32(offset), type };
}

int pack_append(struct pack *pack, struct pack_item items[], size_t count) {
        if (!pack->cipher)
                return append_as_they_are(pack, items, count);

        CLEANUP(free) struct pack_item *sealed = memory_zeroed(count, sizeof(*sealed));
        struct writer *bodies = &pack->sealed;

        bodies->size = 0;
        for (size_t i = 0; i < count; i++) {
                size_t start = bodies->size, size = items[i].head.size + items[i].tail.size;
                struct seal_context context = seal_context_of(
                        pack, (uint32_t) (pack->size + i * PACK_RECORD_HEADER_SIZE + start), items[i].type);

                writer_extend(bodies, CIPHER_OVERHEAD);
                write_raw(bodies, items[i].head.data, items[i].head.size);
                write_raw(bodies, items[i].tail.data, items[i].tail.size);
                cipher_seal(pack->cipher, bytes_of(&context, sizeof(context)), bodies->data + start, size);
                write_u32(bodies, (uint32_t) size);
                sealed[i] = (struct pack_item){ items[i].type, { .size = bodies->size - start } };
        }
        for (size_t i = 0, start = 0; i < count; start += sealed[i++].head.size)
                sealed[i].head.data = bodies->data + start;

        int r = append_as_they_are(pack, sealed, count);
        for (size_t i = 0; i < count; i++) {
                items[i].offset = sealed[i].offset;
                items[i].checksum = sealed[i].checksum;
        }
        return r;
}

/* Decrypts a record's body to plain, and makes that its body. */
static bool unseal(const struct pack *pack, struct pack_record *record, uint8_t *plain) {
        struct seal_context context = seal_context_of(pack, record->offset, record->type);

        if (record->body.size < PACK_SEAL_SIZE ||
            !cipher_open(pack->cipher, bytes_of(&context, sizeof(context)),
                         bytes_of(record->body.data, record->body.size - sizeof(uint32_t)), plain))
                return false;
        record->size -= PACK_SEAL_SIZE;
        record->body = bytes_of(plain, record->size);
        return true;
}

/* Whether header is that of a record at offset. */
static bool decode_record_header(const struct pack *pack, uint32_t offset, const uint8_t *header,
                                 struct pack_record *ret) {
        struct reader reader = reader_of(bytes_of(header, PACK_RECORD_HEADER_SIZE));
        uint16_t marker = read_u16(&reader);
        uint8_t type = read_u8(&reader);
        uint8_t flags = read_u8(&reader);
        uint32_t size = read_u32(&reader);
        uint64_t checksum = read_u64(&reader);
        uint64_t end = (uint64_t) offset + PACK_RECORD_HEADER_SIZE + size;

        if (marker != RECORD_MARKER || type == 0 || type > RECORD_TYPE_LAST || flags != 0 ||
            size > PACK_RECORD_SIZE_MAX || end > UINT32_MAX)
                return false;
        if (read_u64(&reader) !=
            hash_bytes(seed_at(pack, offset), bytes_of(header, PACK_RECORD_HEADER_SIZE - CHECKSUM_SIZE)))
                return false;
        *ret = (struct pack_record){
                .type = type, .offset = offset, .end = (uint32_t) end, .size = size, .checksum = checksum
        };
        return true;
}

bool pack_is_cut_short(struct pack *pack, uint32_t offset) {
        uint8_t header[PACK_RECORD_HEADER_SIZE];
        struct pack_record record;

        int r = pack_read_raw(pack, offset, header, sizeof(header));
        if (r < 0)
                return r == -EUCLEAN;
        return decode_record_header(pack, offset, header, &record) && record.end > pack->size;
}

static bool find_salt(struct bytes content, enum pack_record_type type, size_t salt_offset, uint64_t *ret) {
        size_t distance = PACK_RECORD_HEADER_SIZE + salt_offset;
        struct pack_record record;

        for (uint32_t offset = PACK_HEADER_SIZE; offset + distance + sizeof(*ret) <= content.size; offset++) {
                if (content.data[offset] != (RECORD_MARKER & 0xff))
                        continue;
                struct reader reader = reader_of(bytes_of(content.data + offset + distance, sizeof(*ret)));
                struct pack trial = { .salt = read_u64(&reader) };
                if (decode_record_header(&trial, offset, content.data + offset, &record) && record.type == type) {
                        *ret = trial.salt;
                        return true;
                }
        }
        return false;
}

static bool header_is_sound(const uint8_t header[PACK_HEADER_SIZE]) {
        struct reader reader = reader_of(bytes_of(header, PACK_HEADER_SIZE));
        struct bytes checked = read_span(&reader, PACK_HEADER_SIZE - CHECKSUM_SIZE);

        return read_u64(&reader) == hash_bytes(0, checked);
}

int pack_mend_header(struct disk *disk, const char *path, enum pack_record_type type, size_t salt_offset) {
        CLEANUP(payload_unref) struct payload *content = NULL;
        CLEANUP(file_close) struct file *file = NULL;
        uint64_t salt = 0;

        int r = disk_load(disk, path, MENDED_SIZE_MAX, &content);
        if (r < 0)
                return r == -EFBIG ? -EUCLEAN : r;
        if (!find_salt(payload_bytes(content), type, salt_offset, &salt) || header_is_sound(payload_data(content)))
                return -EUCLEAN;

        r = disk_open(disk, path, FILE_UPDATE, &file);
        return r < 0 ? r : write_pack_header(file, salt, 0);
}

static bool body_is_sound(const struct pack *pack, const struct pack_record *record) {
        return hash_bytes(seed_at(pack, record->offset), record->body) == record->checksum;
}

int pack_read_raw(struct pack *pack, uint32_t offset, void *ret, size_t size) {
        int r = file_read(pack->file, offset, ret, size);
        return r == -ENODATA ? -EUCLEAN : r;
}

int pack_read(struct pack *pack, uint32_t offset, enum pack_record_type type, uint32_t size, struct payload **ret) {
        if (size > PACK_RECORD_SIZE_MAX)
                return -EUCLEAN;
        size += pack->cipher ? PACK_SEAL_SIZE : 0;

        CLEANUP(payload_unref) struct payload *whole = payload_new(PACK_RECORD_HEADER_SIZE + size);
        int r = pack_read_raw(pack, offset, payload_data(whole), PACK_RECORD_HEADER_SIZE + size);
        if (r < 0)
                return r;

        struct pack_record record;
        if (!decode_record_header(pack, offset, payload_data(whole), &record) || record.type != type ||
            record.size != size)
                return -EUCLEAN;
        record.body = bytes_of(payload_data(whole) + PACK_RECORD_HEADER_SIZE, size);
        if (pack->cipher ? !unseal(pack, &record, payload_data(whole) + PACK_RECORD_HEADER_SIZE + CIPHER_OVERHEAD)
                         : !body_is_sound(pack, &record))
                return -EUCLEAN;
        *ret = payload_slice(whole, record.body);
        return 0;
}

struct scan {
        struct pack *pack;
        unsigned wanted;
        uint32_t limit;        /* nothing is read from here on */
        uint32_t block_size;   /* doubles while the scan reads on, and starts again when it skips */
        uint32_t block_offset; /* where block lies in the file */
        struct writer block, plain;
};

static void scan_release(struct scan *scan) {
        writer_release(&scan->block);
        writer_release(&scan->plain);
}

/* At least size bytes from offset on, which the caller knows to be within the limit. */
static int scan_fetch(struct scan *scan, uint32_t offset, uint32_t size, struct bytes *ret) {
        if (!scan->block.data || offset < scan->block_offset || offset - scan->block_offset + size > scan->block.size) {
                uint32_t amount = MIN(MAX(size, scan->block_size), scan->limit - offset);
                scan->block_size = MIN(2 * scan->block_size, SCAN_BLOCK_MAX);
                scan->block_offset = offset;
                scan->block.size = 0;
                int r = pack_read_raw(scan->pack, offset, writer_extend(&scan->block, amount), amount);
                if (r < 0)
                        return r;
        }
        size_t skipped = offset - scan->block_offset;
        *ret = bytes_of(scan->block.data + skipped, scan->block.size - skipped);
        return 0;
}

/* 1 and the record at offset, or 0 if there is no valid one. */
static int scan_record(struct scan *scan, uint32_t offset, struct pack_record *ret) {
        struct bytes bytes;

        int r = scan_fetch(scan, offset, PACK_RECORD_HEADER_SIZE, &bytes);
        if (r < 0)
                return r;
        if (!decode_record_header(scan->pack, offset, bytes.data, ret) || ret->end > scan->limit)
                return 0;
        if (!(scan->wanted & PACK_TYPE_BIT(ret->type))) {
                if (ret->size >= SCAN_SKIP_MIN)
                        scan->block_size = SCAN_BLOCK_MIN;
                return 1;
        }

        r = scan_fetch(scan, offset + PACK_RECORD_HEADER_SIZE, ret->size, &bytes);
        if (r < 0)
                return r;
        ret->body = bytes_of(bytes.data, ret->size);
        scan->plain.size = 0;
        return scan->pack->cipher ? unseal(scan->pack, ret, writer_extend(&scan->plain, ret->size + 1))
                                  : body_is_sound(scan->pack, ret);
}

/* 1 and the first valid record from offset on, or 0 if there is none. */
static int scan_next(struct scan *scan, uint32_t offset, struct pack_record *ret) {
        while ((uint64_t) offset + PACK_RECORD_HEADER_SIZE <= scan->limit) {
                struct bytes ahead;
                int r = scan_fetch(scan, offset, PACK_RECORD_HEADER_SIZE, &ahead);
                if (r < 0)
                        return r;

                const uint8_t *marker = memchr(ahead.data, RECORD_MARKER & 0xff, ahead.size);
                if (marker != ahead.data) {
                        offset += (uint32_t) (marker ? (size_t) (marker - ahead.data) : ahead.size);
                        continue;
                }
                r = scan_record(scan, offset++, ret);
                if (r != 0)
                        return r;
        }
        return 0;
}

int pack_scan(struct pack *pack, uint32_t from, uint32_t to, unsigned wanted, pack_visitor visit, void *context) {
        uint64_t size = 0;
        int r = file_size(pack->file, &size);
        if (r < 0)
                return r;

        SCOPED(scan_release)
        struct scan scan = { .pack = pack, .wanted = wanted, .limit = MIN(to, size), .block_size = SCAN_BLOCK_MIN };
        while (from < to) {
                struct pack_record record = {};
                int found = scan_next(&scan, from, &record);
                if (found < 0)
                        return found;

                struct pack_record gap = { .damaged = true, .offset = from, .end = found ? record.offset : to };
                r = gap.end > gap.offset ? visit(context, &gap) : 0;
                if (r == 0 && found)
                        r = visit(context, &record);
                if (r != 0 || !found)
                        return r;
                from = record.end;
        }
        return 0;
}
