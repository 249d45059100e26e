#include "kmod/notification_queue.h"
#include "tests/support/test.h"

static const struct node_id folder = { 2 }, file = { 3 };

TEST(changes_of_one_node_become_one_notification) {
        SCOPED(notification_queue_release) struct notification_queue queue = {};

        notification_queue_add_node(&queue, file, false);
        notification_queue_add_node(&queue, folder, false);
        notification_queue_add_node(&queue, file, true);
        notification_queue_add_node(&queue, file, false);

        assert_int_equal(HASH_COUNT(queue.first), 2);
        assert_int_equal(queue.first->node.value, file.value);
        assert_true(queue.first->content);
        assert_false(notification_next(queue.first)->content);
        assert_int_equal(notifications_oldest(queue.first), 0);
}

TEST(only_names_that_the_kernel_has_seen_are_queued) {
        SCOPED(notification_queue_release) struct notification_queue queue = {};

        notification_queue_name_was_shown(&queue, folder, bytes_of_string("seen"));
        for (unsigned i = 0; i < 10000; i++) {
                CLEANUP(free) char *name = string_format("unseen-%u", i);
                notification_queue_add_entry(&queue, folder, bytes_of_string(name));
                notification_queue_add_entry(&queue, folder, bytes_of_string("seen"));
                notification_queue_add_entry(&queue, NODE_ROOT, bytes_of_string("seen"));
        }

        assert_int_equal(HASH_COUNT(queue.first), 1);
        assert_string_equal(queue.first->name, "seen");
}

TEST(a_change_during_a_round_is_queued_anew_and_a_retry_keeps_its_age) {
        SCOPED(notification_queue_release) struct notification_queue queue = {};

        notification_queue_add_node(&queue, file, true);
        struct notification *round = notification_queue_take(&queue);
        assert_int_equal(notifications_oldest(queue.first), UINT64_MAX);

        notification_queue_add_node(&queue, file, false);
        assert_int_equal(notifications_oldest(queue.first), 1);

        round->attempts = 5;
        notification_queue_add_again(&queue, round);
        notifications_free(round);
        assert_int_equal(HASH_COUNT(queue.first), 1);
        assert_int_equal(notifications_oldest(queue.first), 0);
        assert_int_equal(queue.first->attempts, 0);
        assert_true(queue.first->content);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(changes_of_one_node_become_one_notification),
                cmocka_unit_test(only_names_that_the_kernel_has_seen_are_queued),
                cmocka_unit_test(a_change_during_a_round_is_queued_anew_and_a_retry_keeps_its_age),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
