#include <errno.h>

#include "common/invitation.h"
#include "tests/support/test.h"

#define SHELL_SAFE "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_:"

static const struct invitation sample = {
        .addresses = { { "nas.example", 7741 }, { "::1", 80 } },
        .address_count = 2,
        .server_key = { { 1, 2, 3 } },
        .secret = { { 0xff, 0xfe, 0xfb } },
        .expires = 4000000000,
};

static void assert_parses_as(const char *text, const struct invitation *expected) {
        struct invitation parsed;

        assert_ok(invitation_parse(text, &parsed));
        assert_int_equal(parsed.address_count, expected->address_count);
        for (size_t i = 0; i < parsed.address_count; i++)
                assert_true(address_equal(&parsed.addresses[i], &expected->addresses[i]));
        assert_memory_equal(&parsed.server_key, &expected->server_key, sizeof(parsed.server_key));
        assert_memory_equal(&parsed.secret, &expected->secret, sizeof(parsed.secret));
        assert_int_equal(parsed.expires, expected->expires);
}

TEST(one_of_any_size_is_safe_in_a_shell_and_comes_back) {
        struct invitation invitation = { .address_count = INVITATION_ADDRESSES_MAX };

        for (size_t length = 1; length <= HOST_SIZE_MAX; length++) {
                for (size_t i = 0; i < invitation.address_count; i++) {
                        invitation.addresses[i].host[length - 1] = 'a';
                        invitation.addresses[i].port = 1;
                }
                CLEANUP(free) char *text = invitation_format(&invitation);
                assert_int_equal(strspn(text, SHELL_SAFE), strlen(text));
                assert_parses_as(text, &invitation);
        }
}

TEST(it_survives_being_wrapped_by_a_mailer) {
        CLEANUP(free) char *text = invitation_format(&sample);
        CLEANUP(free) char *wrapped = string_format(" \t%.3s %.37s\r\n  %s\n", text, text + 3, text + 40);

        assert_parses_as(wrapped, &sample);
}

TEST(every_cut_is_called_a_cut) {
        CLEANUP(free) char *text = invitation_format(&sample);
        struct invitation parsed;

        for (size_t length = strlen(text) - 1; length > 0; length--) {
                text[length] = '\0';
                assert_int_equal(invitation_parse(text, &parsed), -ENODATA);
        }
        assert_non_null(strstr(invitation_trouble(-ENODATA), "cut off"));
}

TEST(every_wrong_character_is_noticed) {
        CLEANUP(free) char *text = invitation_format(&sample);
        CLEANUP(free) char *longer = string_format("%sA", text);
        struct invitation parsed;

        for (char *at = text; *at; at++) {
                char right = *at;
                for (const char *wrong = SHELL_SAFE "$\xff"; *wrong; wrong++) {
                        *at = *wrong;
                        assert_int_equal(invitation_parse(text, &parsed) == 0, *wrong == right);
                }
                *at = right;
        }
        assert_int_equal(invitation_parse(longer, &parsed), -EBADMSG);
}

TEST(other_things_are_told_apart) {
        struct invitation parsed, hostile = sample;

        assert_int_equal(invitation_parse("", &parsed), -EINVAL);
        assert_int_equal(invitation_parse("nas:7741", &parsed), -EINVAL);
        assert_int_equal(invitation_parse("bluefs join", &parsed), -EINVAL);
        assert_int_equal(invitation_parse("bluefs12:abcd", &parsed), -EPROTONOSUPPORT);

        memcpy(hostile.addresses[0].host, "a;b", 3);
        CLEANUP(free) char *text = invitation_format(&hostile);
        assert_int_equal(invitation_parse(text, &parsed), -EBADMSG);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(one_of_any_size_is_safe_in_a_shell_and_comes_back),
                cmocka_unit_test(it_survives_being_wrapped_by_a_mailer),
                cmocka_unit_test(every_cut_is_called_a_cut),
                cmocka_unit_test(every_wrong_character_is_noticed),
                cmocka_unit_test(other_things_are_told_apart),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
