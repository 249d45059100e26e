#include "common/cipher.h"

#include <assert.h>
#include <endian.h>
#include <sodium.h>

#define NONCE_SIZE crypto_aead_xchacha20poly1305_ietf_NPUBBYTES
#define KEY_PURPOSE "BlueFSdv"

static_assert(CIPHER_OVERHEAD == NONCE_SIZE + crypto_aead_xchacha20poly1305_ietf_ABYTES, "a nonce and a tag");

void cipher_init(struct cipher *cipher, const struct volume_keys *keys, uint32_t generation) {
        /* It picks the processor's vector instructions, and fails only if it cannot take a lock. */
        if (sodium_init() < 0)
                abort();

        *cipher = (struct cipher){ .generation = generation };
        crypto_kdf_derive_from_key(cipher->key, sizeof(cipher->key), generation, KEY_PURPOSE, keys->chunk_key);
}

void cipher_seal(struct cipher *cipher, struct bytes context, uint8_t *sealed, size_t size) {
        uint64_t count = htole64(atomic_fetch_add(&cipher->count, 1));
        uint8_t *text = sealed + CIPHER_OVERHEAD;

        memcpy(mempcpy(sealed, cipher->prefix, sizeof(cipher->prefix)), &count, sizeof(count));
        crypto_aead_xchacha20poly1305_ietf_encrypt_detached(text, sealed + NONCE_SIZE, NULL, text, size, context.data,
                                                            context.size, NULL, sealed, cipher->key);
}

bool cipher_open(const struct cipher *cipher, struct bytes context, struct bytes sealed, uint8_t *ret) {
        return sealed.size >= CIPHER_OVERHEAD &&
               crypto_aead_xchacha20poly1305_ietf_decrypt_detached(
                       ret, NULL, sealed.data + CIPHER_OVERHEAD, sealed.size - CIPHER_OVERHEAD,
                       sealed.data + NONCE_SIZE, context.data, context.size, sealed.data, cipher->key) == 0;
}
