/* Keys and hashes, on libcrypto, libsodium and xxHash. Safe on any thread, with no set-up call. */
#pragma once

#include "common/ids.h"

/* CURVE keys. */
struct public_key {
        uint8_t bytes[32];
};

struct secret_key {
        uint8_t bytes[32];
};

struct public_key public_key_of(const struct secret_key *secret);

enum chunk_hash { CHUNK_HASH_HMAC_SHA256 = 1 };

/* What the server and every client of a volume share. None of it ever changes. */
struct volume_keys {
        enum chunk_hash hash;
        uint8_t chunk_key[32];
        uint8_t name_key[16];
};

void write_volume_keys(struct writer *writer, const struct volume_keys *keys);
struct volume_keys read_volume_keys(struct reader *reader);

struct chunk_id chunk_id_of(const struct volume_keys *keys, struct bytes data);

/* Positions below the first are the readdir offsets of "." and ".."; the last leaves room for the offset after it. */
#define NAME_POSITION_FIRST ((uint64_t) 2)
#define NAME_POSITION_LAST ((uint64_t) INT64_MAX - 1)

/* Where a folder entry or an extended attribute with this name is kept: a keyed hash (SipHash-2-4). */
uint64_t name_position(const struct volume_keys *keys, struct bytes name);

/* The id of the transaction that follows predecessor and has this content (SHA-256, cut short). Never VERSION_NONE or
 * VERSION_SELF. */
struct version version_after(struct version predecessor, struct bytes content);

/* Detects damage, not forgery (XXH3). */
uint64_t checksum(uint64_t seed, struct bytes data);
