#include <errno.h>
#include <sys/stat.h>

#include "cli/membership.h"
#include "tests/support/scratch.h"
#include "tests/support/test.h"

static const struct membership example = {
        .addresses = { { "nas.example.org", 7741 }, { "fd00::1", 9 } },
        .address_count = 2,
        .server_key = { { 1 } },
        .own_key = { { 2 } },
        .invitation_key = { { 3 } },
        .joined = true,
        .enrolment = { { 7 }, { CHUNK_HASH_HMAC_SHA256, { 4 }, { 5 } }, true, "main", "laptop" },
};

TEST(it_is_kept_whole_and_private) {
        CLEANUP(scratch_remove) char *home = scratch_new();
        CLEANUP(free) char *path = string_format("%s/" MEMBERSHIP_FILE, home);
        struct membership loaded = example;
        struct stat attributes;

        assert_ok(membership_load(home, &loaded));
        assert_false(loaded.joined);

        assert_ok(membership_save(home, &example));
        assert_ok(membership_load(home, &loaded));
        assert_string_equal(loaded.addresses[1].host, "fd00::1");
        assert_int_equal(loaded.own_key.bytes[0], 2);
        assert_string_equal(loaded.enrolment.client_name, "laptop");

        CLEANUP(payload_unref) struct payload *before = membership_encode(&example);
        CLEANUP(payload_unref) struct payload *after = membership_encode(&loaded);
        assert_bytes_equal(payload_bytes(before), payload_bytes(after));
        assert_ok(stat(path, &attributes));
        assert_int_equal(attributes.st_mode & ALLPERMS, 0600);
}

TEST(a_key_is_kept_before_the_server_has_answered) {
        struct membership pending = example, decoded;

        pending.joined = false;
        CLEANUP(payload_unref) struct payload *encoded = membership_encode(&pending);
        assert_ok(membership_decode(payload_bytes(encoded), &decoded));
        assert_false(decoded.joined);
        assert_memory_equal(&decoded.own_key, &example.own_key, sizeof(example.own_key));
}

TEST(every_cut_and_every_flipped_bit_is_noticed) {
        CLEANUP(payload_unref) struct payload *encoded = membership_encode(&example);
        uint8_t *data = payload_data(encoded);
        struct membership decoded;

        for (size_t i = 0; i < payload_bytes(encoded).size; i++) {
                assert_int_equal(membership_decode(bytes_of(data, i), &decoded), -EBADMSG);
                for (unsigned bit = 1; bit <= UINT8_MAX; bit <<= 1) {
                        data[i] ^= bit;
                        assert_int_equal(membership_decode(payload_bytes(encoded), &decoded),
                                         i >= 8 && i < 12 ? -EPROTONOSUPPORT : -EBADMSG);
                        data[i] ^= bit;
                }
        }
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(it_is_kept_whole_and_private),
                cmocka_unit_test(a_key_is_kept_before_the_server_has_answered),
                cmocka_unit_test(every_cut_and_every_flipped_bit_is_noticed),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
