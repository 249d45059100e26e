#include "devices/profile.h"

#include <errno.h>

#include "tests/support/test.h"

#define HEAD "kind = \"storage\"; base_power = \"2W\";\n"
#define COSTS                                                                                                          \
        "read = { latency = \"1ms\"; bandwidth = \"10M\"; energy_per_mib = \"5mJ\"; };\n"                              \
        "write = { latency = \"2ms\"; bandwidth = \"5M\"; energy_per_mib = \"0.01J\"; };\n"
#define ACTIVE "{ name = \"active\"; power = \"1.5 W\"; }"

static void assert_refused(const char *text, unsigned line, const char *cause) {
        struct config_problem problem;
        struct profile profile;

        assert_int_equal(profile_choose(text, &profile, &problem), -EINVAL);
        if (problem.line != line || !strstr(problem.text, cause))
                FAIL("line %u: %s", problem.line, problem.text);
}

TEST(each_that_is_shipped_parses_and_has_its_name) {
        struct config_problem problem;
        struct profile profile;
        size_t count = 0;

        for (const char *name; (name = profile_shipped_name(count)); count++) {
                if (profile_choose(name, &profile, &problem) < 0)
                        FAIL("%s:%u: %s", name, problem.line, problem.text);
                assert_string_equal(profile.name, name);
        }
        assert_int_equal(count, 11);
        assert_int_equal(profile_choose("floppy", &profile, &problem), -ENOENT);
}

TEST(a_users_own_is_read_in_its_units) {
        struct config_problem problem;
        struct profile profile;

        assert_ok(profile_choose(HEAD COSTS "modes = (" ACTIVE
                                            ", { name = \"off\"; power = \"20mW\"; after = \"1m\"; });",
                                 &profile, &problem));
        assert_string_equal(profile.name, "custom");
        assert_int_equal(profile.mode_count, 2);
        assert_int_equal(profile.modes[0].power, 1500000);
        assert_int_equal(profile.modes[1].power, 20000);
        assert_int_equal(profile.modes[1].after, MINUTE);
        assert_int_equal(profile.write.energy_per_mib, 10000);
}

TEST(a_mistake_is_named_with_its_line) {
        assert_refused(HEAD COSTS, 1, "modes");
        assert_refused(HEAD COSTS "modes = ();", 4, "modes");
        assert_refused(HEAD COSTS "modes = (\n{ name = \"idle\"; power = \"1W\"; });", 5, "\"active\" is missing");
        assert_refused(HEAD COSTS "modes = (" ACTIVE ",\n{ name = \"off\"; power = \"0W\"; after = \"-5s\"; });", 5,
                       "after");
        assert_refused(HEAD COSTS "modes = (" ACTIVE ",\n{ name = \"off\"; power = \"0W\"; });", 5, "idle time");
        assert_refused(HEAD COSTS "modes = (" ACTIVE ",\n{ name = \"off\"; power = \"9W\"; after = \"5s\"; });", 5,
                       "more power");
        assert_refused(HEAD COSTS "modes = (" ACTIVE ");\nbase_powr = \"1W\";", 5, "base_power");
        assert_refused("\nkind = \"tape\";", 2, "storage");
}

TEST(a_suggestion_names_the_profiles_of_one_kind_or_all) {
        CLEANUP(free) char *networks = profile_suggest(&(enum profile_kind){ PROFILE_NETWORK });
        CLEANUP(free) char *all = profile_suggest(NULL);

        assert_true(strstr(networks, "wifi, ") && !strstr(networks, "nvme"));
        assert_true(strstr(all, "wifi, ") && strstr(all, "nvme, "));
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_suggestion_names_the_profiles_of_one_kind_or_all),
                cmocka_unit_test(each_that_is_shipped_parses_and_has_its_name),
                cmocka_unit_test(a_users_own_is_read_in_its_units),
                cmocka_unit_test(a_mistake_is_named_with_its_line),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
