#include "common/bytes.h"
#include "tests/support/test.h"

TEST(a_prefix_sorts_first_and_bytes_are_unsigned) {
        assert_true(bytes_compare(bytes_of_string("ab"), bytes_of_string("abc")) < 0);
        assert_true(bytes_compare(bytes_of_string("\xff"), bytes_of_string("abc")) > 0);
        assert_true(bytes_compare((struct bytes){}, bytes_of_string("a")) < 0);
        assert_int_equal(bytes_compare((struct bytes){}, bytes_of_string("")), 0);
}

static void count_release(void *count) {
        ++*(int *) count;
}

TEST(slices_keep_their_whole_alive) {
        int releases = 0;
        struct payload *whole = payload_wrap(bytes_of_string("bluefs"), count_release, &releases);
        struct payload *part = payload_slice(whole, bytes_of(payload_data(whole) + 1, 4));
        struct payload *inner = payload_slice(part, bytes_of(payload_data(part) + 1, 2));

        payload_unref(whole);
        payload_unref(part);
        assert_int_equal(releases, 0);
        assert_bytes_equal(payload_bytes(inner), bytes_of_string("ue"));
        payload_unref(inner);
        assert_int_equal(releases, 1);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_prefix_sorts_first_and_bytes_are_unsigned),
                cmocka_unit_test(slices_keep_their_whole_alive),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
