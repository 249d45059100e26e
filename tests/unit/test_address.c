#include <errno.h>

#include "common/address.h"
#include "tests/support/test.h"

TEST(every_form_comes_back_with_its_port) {
        const char *cases[][2] = {
                { "nas", "nas:7741" },
                { "nas.example:80", "nas.example:80" },
                { "127.0.0.1:0", "127.0.0.1:0" },
                { "[::1]:65535", "[::1]:65535" },
                { "[::1]", "[::1]:7741" },
                { "::1", "[::1]:7741" },
                { "[fe80::1%eth0]:5", "[fe80::1%eth0]:5" },
        };
        struct address address;

        for (size_t i = 0; i < ELEMENTS(cases); i++) {
                assert_ok(address_parse(cases[i][0], &address));
                struct address_text formatted = address_format(&address);
                assert_string_equal(formatted.text, cases[i][1]);
        }
}

TEST(a_bad_host_is_told_from_a_bad_port) {
        const char *hosts[] = { "",    ":80",  "7741",    "1.2.3.400:80", "a b", "-x",    "a..b",
                                "a;b", "[::1", "[::1]80", "[nas]:80",     "[]",  "[::1%]" };
        const char *ports[] = { "nas:", "nas:65536", "nas:-1", "nas:http", "nas:80 ", "nas:99999999999999999999999" };
        char too_long[HOST_SIZE_MAX + 2] = "";
        struct address address;

        for (size_t i = 0; i < ELEMENTS(hosts); i++)
                assert_int_equal(address_parse(hosts[i], &address), -EINVAL);
        for (size_t i = 0; i < ELEMENTS(ports); i++)
                assert_int_equal(address_parse(ports[i], &address), -ERANGE);

        memset(too_long, 'a', HOST_SIZE_MAX + 1);
        assert_int_equal(address_parse(too_long, &address), -EINVAL);
        assert_ok(address_parse(too_long + 1, &address));
}

TEST(only_two_addresses_stand_for_all) {
        assert_true(address_is_wildcard(&(struct address){ "0.0.0.0" }));
        assert_true(address_is_wildcard(&(struct address){ "0::0" }));
        assert_false(address_is_wildcard(&(struct address){ "::1" }));
        assert_false(address_is_wildcard(&(struct address){ "nas" }));
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(every_form_comes_back_with_its_port),
                cmocka_unit_test(a_bad_host_is_told_from_a_bad_port),
                cmocka_unit_test(only_two_addresses_stand_for_all),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
