#include "common/crypto.h"

#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <pthread.h>
#include <sodium.h>
#include <xxhash.h>

#include "common/log.h"

/* These calls fail only when memory has run out or the library is broken, and no caller could carry on. */
static void must(bool succeeded) {
        if (succeeded)
                return;

        log_line(LOG_LEVEL_ERROR, 0, "the cryptographic library has failed: check free memory and OpenSSL's set-up");
        abort();
}

struct public_key public_key_of(const struct secret_key *secret) {
        struct public_key key;
        must(crypto_scalarmult_curve25519_base(key.bytes, secret->bytes) == 0);
        return key;
}

void write_volume_keys(struct writer *writer, const struct volume_keys *keys) {
        write_u8(writer, keys->hash);
        write_raw(writer, keys->chunk_key, sizeof(keys->chunk_key));
        write_raw(writer, keys->name_key, sizeof(keys->name_key));
}

struct volume_keys read_volume_keys(struct reader *reader) {
        struct volume_keys keys = { 0 };
        keys.hash = read_choice(reader, CHUNK_HASH_HMAC_SHA256, CHUNK_HASH_HMAC_SHA256);
        read_raw(reader, keys.chunk_key, sizeof(keys.chunk_key));
        read_raw(reader, keys.name_key, sizeof(keys.name_key));
        return keys;
}

/* Setting up an HMAC costs libcrypto more than hashing a small chunk does, so each thread keeps its last one. */
struct hasher {
        EVP_MAC_CTX *context;
        bool keyed;
        uint8_t key[sizeof(((struct volume_keys *) NULL)->chunk_key)];
};

static pthread_once_t hasher_slot_once = PTHREAD_ONCE_INIT;
static pthread_key_t hasher_slot;

static void hasher_free(void *pointer) {
        struct hasher *hasher = pointer;

        EVP_MAC_CTX_free(hasher->context);
        sodium_memzero(hasher, sizeof(*hasher));
        free(hasher);
}

static void hasher_slot_create(void) {
        must(pthread_key_create(&hasher_slot, hasher_free) == 0);
}

static struct hasher *hasher_new(void) {
        char digest[] = OSSL_DIGEST_NAME_SHA2_256;
        const OSSL_PARAM parameters[] = { OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, digest, 0),
                                          OSSL_PARAM_construct_end() };
        struct hasher *hasher = NEW(struct hasher);

        EVP_MAC *algorithm = EVP_MAC_fetch(NULL, OSSL_MAC_NAME_HMAC, NULL);
        must(algorithm);
        hasher->context = EVP_MAC_CTX_new(algorithm);
        EVP_MAC_free(algorithm);
        must(hasher->context && EVP_MAC_CTX_set_params(hasher->context, parameters));
        return hasher;
}

static struct hasher *hasher_of_this_thread(void) {
        must(pthread_once(&hasher_slot_once, hasher_slot_create) == 0);

        struct hasher *hasher = pthread_getspecific(hasher_slot);
        if (!hasher) {
                hasher = hasher_new();
                must(pthread_setspecific(hasher_slot, hasher) == 0);
        }
        return hasher;
}

struct chunk_id chunk_id_of(const struct volume_keys *keys, struct bytes data) {
        struct hasher *hasher = hasher_of_this_thread();
        struct chunk_id id;
        size_t size;

        if (hasher->keyed && CRYPTO_memcmp(hasher->key, keys->chunk_key, sizeof(hasher->key)) == 0) {
                must(EVP_MAC_init(hasher->context, NULL, 0, NULL));
        } else {
                memcpy(hasher->key, keys->chunk_key, sizeof(hasher->key));
                hasher->keyed = true;
                must(EVP_MAC_init(hasher->context, hasher->key, sizeof(hasher->key), NULL));
        }
        must(EVP_MAC_update(hasher->context, data.data, data.size));
        must(EVP_MAC_final(hasher->context, id.bytes, &size, sizeof(id.bytes)));
        return id;
}

uint64_t name_position(const struct volume_keys *keys, struct bytes name) {
        uint8_t hash[crypto_shorthash_siphash24_BYTES];
        crypto_shorthash_siphash24(hash, name.data, name.size, keys->name_key);

        struct reader reader = reader_of(bytes_of(hash, sizeof(hash)));
        return NAME_POSITION_FIRST + read_u64(&reader) % (NAME_POSITION_LAST - NAME_POSITION_FIRST + 1);
}

struct version version_after(struct version predecessor, struct bytes content) {
        uint8_t digest[EVP_MAX_MD_SIZE];
        struct version version;

        EVP_MD_CTX *context = EVP_MD_CTX_new();
        must(context && EVP_DigestInit_ex(context, EVP_sha256(), NULL));
        must(EVP_DigestUpdate(context, predecessor.bytes, sizeof(predecessor.bytes)));
        must(EVP_DigestUpdate(context, content.data, content.size));
        must(EVP_DigestFinal_ex(context, digest, NULL));
        EVP_MD_CTX_free(context);

        memcpy(version.bytes, digest, sizeof(version.bytes));
        if (version_equal(version, VERSION_NONE) || version_equal(version, VERSION_SELF))
                version.bytes[sizeof(version.bytes) - 1] = 1;
        return version;
}

uint64_t checksum(uint64_t seed, struct bytes data) {
        return XXH3_64bits_withSeed(data.data, data.size, seed);
}
