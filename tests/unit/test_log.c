#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/log.h"
#include "tests/support/test.h"

static void assert_logs(void (*speak)(void), const char *expected) {
        int saved_fd = dup(STDERR_FILENO), capture_fd = memfd_create("log", 0);
        char heard[256] = "";

        dup2(capture_fd, STDERR_FILENO);
        speak();
        dup2(saved_fd, STDERR_FILENO);
        assert_true(pread(capture_fd, heard, sizeof(heard) - 1, 0) >= 0);
        close(saved_fd);
        close(capture_fd);
        assert_string_equal(heard, expected);
}

static void speak_of_errors(void) {
        assert_int_equal(log_error(-ENOENT, "cannot open %s", "x"), -ENOENT);
        assert_int_equal(log_failure(-EIO, "try again"), -EIO);
        log_debug("not shown");
}

TEST(an_error_is_one_line_with_its_cause) {
        assert_logs(speak_of_errors, "bluefs: cannot open x: No such file or directory\nbluefs: try again\n");
}

static void speak_of_a_strange_name(void) {
        log_info("%s", "a\nb\x1b[2J\xc2\x9b caf\xc3\xa9 %s");
}

TEST(a_name_stays_text) {
        assert_logs(speak_of_a_strange_name, "bluefs: a\\x0ab\\x1b[2J\\u009b caf\xc3\xa9 %s\n");
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(an_error_is_one_line_with_its_cause),
                cmocka_unit_test(a_name_stays_text),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
