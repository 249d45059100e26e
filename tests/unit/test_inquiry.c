#include <errno.h>

#include "common/inquiry.h"
#include "tests/support/test.h"

#define TEXT(text) bytes_of_string(text)

static const struct version some_id = { { 7, 7 } };

static int decode_after_encoding(const struct inquiry *inquiry) {
        SCOPED(writer_release) struct writer body = { 0 };
        struct inquiry decoded;

        write_inquiry(&body, inquiry);
        return inquiry_decode(writer_bytes(&body), &decoded);
}

static int decode_items(enum inquiry_kind kind, struct writer *items) {
        SCOPED(writer_release) struct writer body = { 0 };
        struct answer answer;

        write_answer(&body, &(struct answer){ writer_bytes(items) });
        items->size = 0;
        return answer_decode(kind, writer_bytes(&body), &answer);
}

TEST(each_kind_survives_and_only_at_its_exact_length) {
        const struct bookmark from = { { 3, 4 }, 5 };
        const struct inquiry inquiries[] = {
                { INQUIRY_UNAPPLIED, .versions = bytes_of(&some_id, sizeof(some_id)) },
                { INQUIRY_CONFLICTS, .from = from },
                { INQUIRY_HISTORY, .path = TEXT("a/\xff\n"), .from = from },
                { INQUIRY_EVENTS, .path = TEXT(""), .from = from, .until = 9 },
                { INQUIRY_RESOLVE, .path = TEXT("a"), .id = some_id, .keep = KEEP_COPY },
                { INQUIRY_RESTORE, .path = TEXT("a"), .id = some_id, .number = 6 },
        };

        assert_int_equal(ELEMENTS(inquiries), INQUIRY_KIND_LAST);
        for (const struct inquiry *each = inquiries; each < inquiries + ELEMENTS(inquiries); each++) {
                SCOPED(writer_release) struct writer body = { 0 };
                struct inquiry decoded;

                write_inquiry(&body, each);
                assert_ok(inquiry_decode(writer_bytes(&body), &decoded));
                assert_int_equal(decoded.kind, each->kind);
                assert_bytes_equal(decoded.versions, each->versions);
                assert_bytes_equal(decoded.path, each->path);
                assert_memory_equal(&decoded.from, &each->from, sizeof(from));
                assert_true(version_equal(decoded.id, each->id));
                assert_true(decoded.until == each->until && decoded.keep == each->keep);
                assert_int_equal(decoded.number, each->number);

                for (size_t size = 0; size < body.size; size++)
                        assert_int_equal(inquiry_decode(bytes_of(body.data, size), &decoded), -EBADMSG);
                write_u8(&body, 0);
                assert_int_equal(inquiry_decode(writer_bytes(&body), &decoded), -EBADMSG);
        }
}

TEST(fields_that_make_no_sense_are_refused) {
        static const char *const paths[] = { "/", "/a", "a/", "a//b", ".", "a/../b" };
        struct inquiry decoded;

        for (size_t i = 0; i < ELEMENTS(paths); i++)
                assert_int_equal(decode_after_encoding(&(struct inquiry){ INQUIRY_HISTORY, .path = TEXT(paths[i]) }),
                                 -EBADMSG);
        assert_int_equal(decode_after_encoding(&(struct inquiry){ INQUIRY_RESTORE }), -EBADMSG);
        assert_int_equal(decode_after_encoding(&(struct inquiry){ INQUIRY_RESOLVE, .id = some_id }), -EBADMSG);
        assert_int_equal(decode_after_encoding(&(struct inquiry){ INQUIRY_UNAPPLIED, .versions = TEXT("short") }),
                         -EBADMSG);
        assert_int_equal(inquiry_decode(bytes_of("", 1), &decoded), -EBADMSG);
        assert_int_equal(inquiry_decode(TEXT("\xff"), &decoded), -EBADMSG);
}

TEST(the_items_of_an_answer_are_checked_against_its_kind) {
        SCOPED(writer_release) struct writer items = { 0 };

        write_listed_conflict(&items,
                              &(struct listed_conflict){ CONFLICT_EDIT, TEXT("a"), TEXT("b"), .client = TEXT("c") });
        assert_ok(decode_items(INQUIRY_CONFLICTS, &items));
        write_listed_conflict(&items, &(struct listed_conflict){ CONFLICT_EDIT, .client = TEXT("\033[2J") });
        assert_int_equal(decode_items(INQUIRY_CONFLICTS, &items), -EBADMSG);

        write_listed_version(&items, &(struct listed_version){ 1 });
        assert_ok(decode_items(INQUIRY_HISTORY, &items));
        write_listed_version(&items, &(struct listed_version){ 0 });
        assert_int_equal(decode_items(INQUIRY_HISTORY, &items), -EBADMSG);
        write_listed_version(&items, &(struct listed_version){ 1 });
        assert_int_equal(decode_items(INQUIRY_RESTORE, &items), -EBADMSG);

        write_listed_event(&items, &(struct listed_event){ EVENT_RENAMED, TEXT("a"), TEXT("b") });
        assert_ok(decode_items(INQUIRY_EVENTS, &items));
        write_listed_event(&items, &(struct listed_event){ EVENT_RENAMED, TEXT("a") });
        assert_int_equal(decode_items(INQUIRY_EVENTS, &items), -EBADMSG);
}

TEST(a_path_lies_within_whole_names_only) {
        assert_true(path_is_within(TEXT("a/b"), TEXT("")));
        assert_true(path_is_within(TEXT("a/b"), TEXT("a")));
        assert_true(path_is_within(TEXT("a"), TEXT("a")));
        assert_false(path_is_within(TEXT("ab"), TEXT("a")));
        assert_false(path_is_within(TEXT("a"), TEXT("a/b")));
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(each_kind_survives_and_only_at_its_exact_length),
                cmocka_unit_test(fields_that_make_no_sense_are_refused),
                cmocka_unit_test(the_items_of_an_answer_are_checked_against_its_kind),
                cmocka_unit_test(a_path_lies_within_whole_names_only),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
