#include <pthread.h>
#include <sodium.h>

#include "common/crypto.h"
#include "tests/support/test.h"

#define HMAC_OF_ABC "f0133729c4163dede81e21cd47839256da58171238c8a0d874397c73b14e1e47"

static struct volume_keys counting_keys(void) {
        struct volume_keys keys = { .hash = CHUNK_HASH_HMAC_SHA256 };

        for (size_t i = 0; i < sizeof(keys.chunk_key); i++)
                keys.chunk_key[i] = (uint8_t) i;
        memcpy(keys.name_key, keys.chunk_key, sizeof(keys.name_key));
        return keys;
}

static void assert_hex(const uint8_t *data, size_t size, const char *expected) {
        char hex[128];
        assert_string_equal(sodium_bin2hex(hex, sizeof(hex), data, size), expected);
}

TEST(a_chunk_id_is_an_hmac_whatever_was_hashed_before) {
        struct volume_keys keys = counting_keys(), other = { .hash = CHUNK_HASH_HMAC_SHA256 };

        for (int round = 0; round < 4; round++) {
                struct chunk_id id = chunk_id_of(&keys, bytes_of_string("abc"));
                assert_hex(id.bytes, sizeof(id.bytes), HMAC_OF_ABC);

                struct chunk_id second =
                        round % 2 ? chunk_id_of(&other, bytes_of_string("abc")) : chunk_id_of(&keys, bytes_of(NULL, 0));
                assert_false(chunk_id_equal(&id, &second));
        }
}

static void *hash_abc(void *ret) {
        struct volume_keys keys = counting_keys();

        for (int i = 0; i < 1000; i++)
                *(struct chunk_id *) ret = chunk_id_of(&keys, bytes_of_string("abc"));
        return NULL;
}

TEST(threads_hash_side_by_side) {
        pthread_t threads[4];
        struct chunk_id ids[ELEMENTS(threads)];

        for (size_t i = 0; i < ELEMENTS(threads); i++)
                assert_int_equal(pthread_create(&threads[i], NULL, hash_abc, &ids[i]), 0);
        for (size_t i = 0; i < ELEMENTS(threads); i++) {
                assert_int_equal(pthread_join(threads[i], NULL), 0);
                assert_hex(ids[i].bytes, sizeof(ids[i].bytes), HMAC_OF_ABC);
        }
}

/* The example in the appendix of the SipHash paper. */
TEST(a_position_is_a_siphash_folded_into_its_range) {
        struct volume_keys keys = counting_keys();

        assert_int_equal(name_position(&keys, bytes_of(keys.chunk_key, 15)),
                         0xa129ca6149be45e5 - (NAME_POSITION_LAST - 1) + NAME_POSITION_FIRST);
}

TEST(a_version_hashes_its_predecessor_and_its_content) {
        struct version version = version_after((struct version){ { 7 } }, bytes_of_string("abc"));

        assert_hex(version.bytes, sizeof(version.bytes), "4f28d133737df95b7782f645b5094177");
}

/* Alice's pair in RFC 7748. */
TEST(a_public_key_follows_from_its_secret) {
        const char *hex = "77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a";
        struct secret_key secret;

        assert_ok(sodium_hex2bin(secret.bytes, sizeof(secret.bytes), hex, strlen(hex), NULL, NULL, NULL));
        struct public_key key = public_key_of(&secret);
        assert_hex(key.bytes, sizeof(key.bytes), "8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a");
}

TEST(a_checksum_is_xxh3_and_follows_its_seed) {
        assert_int_equal(checksum(0, bytes_of(NULL, 0)), 0x2d06800538d394c2);
        assert_int_not_equal(checksum(1, bytes_of_string("abc")), checksum(2, bytes_of_string("abc")));
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_chunk_id_is_an_hmac_whatever_was_hashed_before),
                cmocka_unit_test(threads_hash_side_by_side),
                cmocka_unit_test(a_position_is_a_siphash_folded_into_its_range),
                cmocka_unit_test(a_version_hashes_its_predecessor_and_its_content),
                cmocka_unit_test(a_public_key_follows_from_its_secret),
                cmocka_unit_test(a_checksum_is_xxh3_and_follows_its_seed),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
