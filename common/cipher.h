/* Authenticated encryption for what leaves the machine on a cache device: XChaCha20-Poly1305, from libsodium. */
#pragma once

#include <stdatomic.h>

#include "common/crypto.h"

#define CIPHER_GENERATION_FIRST 1
/* The nonce and the tag, which stand before the encrypted bytes. */
#define CIPHER_OVERHEAD 40

/* Safe on any thread. A nonce is the prefix and a count, so each cipher needs a prefix of its own. */
struct cipher {
        uint32_t generation;
        uint8_t key[32];
        uint8_t prefix[16];
        _Atomic uint64_t count;
};

/* The caller then fills the prefix with random bytes. */
void cipher_init(struct cipher *cipher, const struct volume_keys *keys, uint32_t generation);

/* Encrypts in place. sealed has CIPHER_OVERHEAD bytes of room, and then size plain ones. The same context must be
 * given to open them. */
void cipher_seal(struct cipher *cipher, struct bytes context, uint8_t *sealed, size_t size);
/* Writes the sealed.size - CIPHER_OVERHEAD plain bytes, which may take the place of the encrypted ones. False if they
 * are not authentic. */
bool cipher_open(const struct cipher *cipher, struct bytes context, struct bytes sealed, uint8_t *ret);
