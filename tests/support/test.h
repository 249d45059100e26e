/* cmocka, with the headers that it expects before it. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "common/bytes.h"

/* Defines a test that has no use for cmocka's state. */
#define TEST(name) static void name(__attribute__((unused)) void **state)

/* cmocka does not declare that a failure never returns, so compiler and analyzer would follow the path beyond it. */
#define FAIL(...)                                                                                                      \
        do {                                                                                                           \
                print_error(__VA_ARGS__);                                                                              \
                print_error("\n");                                                                                     \
                fail();                                                                                                \
                abort();                                                                                               \
        } while (0)

/* For a call that returns a negative errno on failure. */
#define assert_ok(call)                                                                                                \
        do {                                                                                                           \
                int result_ = (call);                                                                                  \
                if (result_ < 0)                                                                                       \
                        FAIL("%s: %s", #call, strerror(-result_));                                                     \
        } while (0)

#define assert_bytes_equal(a, b) assert_true(bytes_equal((a), (b)))
