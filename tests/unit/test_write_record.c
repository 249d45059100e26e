#include "devices/write_record.h"
#include "tests/support/test.h"

TEST(a_shared_record_counts_once_until_its_last_reference_goes) {
        CLEANUP(payload_unref) struct payload *data = payload_new(1000);
        struct write_budget budget = { 0 };
        struct write_record *record = write_record_of_chunk(&budget, &(struct chunk_id){ { 1 } }, data);
        size_t used = budget.used;

        assert_in_range(used, 1000, 1200);
        assert_ptr_equal(record->payload, data);
        write_record_unref(write_record_ref(record));
        assert_int_equal(budget.used, used);
        write_record_unref(record);
        assert_int_equal(budget.used, 0);
}

TEST(a_record_keeps_a_copy_of_what_it_was_given) {
        struct write_budget budget = { 0 };
        char text[] = "before";
        struct bytes bytes = bytes_of_string(text);
        CLEANUP(write_record_unref) struct write_record *segment = write_record_of_segment(&budget, text);
        CLEANUP(write_record_unref)
        struct write_record *batch = write_record_of_batch(&budget, &(struct batch){ .to = { 2, 3 }, .items = bytes });
        CLEANUP(write_record_unref)
        struct write_record *transaction =
                write_record_of_transaction(&budget, &(struct transaction){ .changes = bytes });

        text[0] = '-';
        assert_string_equal(segment->segment, "before");
        assert_int_equal(batch->batch.to.tag, 3);
        assert_bytes_equal(batch->batch.items, bytes_of_string("before"));
        assert_bytes_equal(transaction->transaction.changes, bytes_of_string("before"));
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_shared_record_counts_once_until_its_last_reference_goes),
                cmocka_unit_test(a_record_keeps_a_copy_of_what_it_was_given),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
