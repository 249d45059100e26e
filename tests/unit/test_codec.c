#include <errno.h>

#include "common/codec.h"
#include "tests/support/test.h"

#define LITERAL(text) bytes_of(text, sizeof(text) - 1)

TEST(numbers_are_little_endian_and_come_back) {
        SCOPED(writer_release) struct writer writer = { 0 };

        write_u8(&writer, 1);
        write_u16(&writer, 0x0302);
        write_u32(&writer, 0x07060504);
        write_u64(&writer, 0xff0e0d0c0b0a0908);
        write_bytes(&writer, LITERAL("hi"));
        assert_bytes_equal(writer_bytes(&writer), LITERAL("\1\2\3\4\5\6\7\10\11\12\13\14\15\16\377\2\0\0\0hi"));

        struct reader reader = reader_of(writer_bytes(&writer));
        assert_true(read_bool(&reader));
        assert_int_equal(read_u16(&reader), 0x0302);
        assert_int_equal(read_u32(&reader), 0x07060504);
        assert_int_equal(read_u64(&reader), 0xff0e0d0c0b0a0908);
        assert_int_equal(reader_finish(&reader), -EBADMSG);
        assert_bytes_equal(read_bytes(&reader, 2), LITERAL("hi"));
        assert_ok(reader_finish(&reader));
}

TEST(a_failed_reader_yields_zeros_from_then_on) {
        struct reader reader = reader_of(LITERAL("abc"));

        assert_int_equal(read_u32(&reader), 0);
        assert_int_equal(read_u8(&reader), 0);
        assert_int_equal(read_span(&reader, 1).size, 0);
        assert_false(reader_more(&reader));
        assert_int_equal(reader_finish(&reader), -EBADMSG);
}

TEST(lengths_and_choices_are_checked) {
        struct reader long_one = reader_of(LITERAL("\3\0\0\0abc")), huge = reader_of(LITERAL("\377\377\377\377abc"));
        struct reader two = reader_of(LITERAL("\2"));

        assert_int_equal(read_bytes(&long_one, 2).size, 0);
        assert_int_equal(read_bytes(&huge, SIZE_MAX).size, 0);
        assert_false(read_bool(&two));
        assert_true(long_one.failed && huge.failed && two.failed);
}

TEST(a_time_may_precede_1970_but_its_nanoseconds_end_at_a_second) {
        SCOPED(writer_release) struct writer writer = { 0 };
        struct timestamp early = { -5, 999999999 };

        write_timestamp(&writer, early);
        write_timestamp(&writer, (struct timestamp){ 0, 1000000000 });

        struct reader reader = reader_of(writer_bytes(&writer));
        assert_true(timestamp_equal(read_timestamp(&reader), early));
        read_timestamp(&reader);
        assert_true(reader.failed);
}

TEST(a_writer_grows_and_hands_its_bytes_over) {
        struct writer writer = { 0 };
        CLEANUP(payload_unref) struct payload *empty = writer_finish(&writer);

        assert_int_equal(payload_bytes(empty).size, 0);
        for (uint32_t i = 0; i < 10000; i++)
                write_u32(&writer, i);

        CLEANUP(payload_unref) struct payload *full = writer_finish(&writer);
        struct reader reader = reader_of(payload_bytes(full));
        assert_null(writer.data);
        for (uint32_t i = 0; i < 10000; i++)
                assert_int_equal(read_u32(&reader), i);
        assert_ok(reader_finish(&reader));
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(numbers_are_little_endian_and_come_back),
                cmocka_unit_test(a_failed_reader_yields_zeros_from_then_on),
                cmocka_unit_test(lengths_and_choices_are_checked),
                cmocka_unit_test(a_time_may_precede_1970_but_its_nanoseconds_end_at_a_second),
                cmocka_unit_test(a_writer_grows_and_hands_its_bytes_over),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
