#include <linux/rtnetlink.h>
#include <net/if.h>

#include "cli/network_facts.h"
#include "tests/support/test.h"

enum { LOOPBACK = 1, WIFI = 3 };

struct address_report {
        struct nlmsghdr header;
        struct ifaddrmsg body;
        struct rtattr lifetime_header;
        struct ifa_cacheinfo lifetime;
        struct rtattr address_header;
        uint8_t address[16];
};

static struct address_report address_report(uint16_t type, uint32_t interface, uint8_t flags, uint32_t lifetime) {
        return (struct address_report){
                { sizeof(struct address_report), type },
                { AF_INET6, 64, flags, .ifa_index = interface },
                { RTA_LENGTH(sizeof(struct ifa_cacheinfo)), IFA_CACHEINFO },
                { lifetime, lifetime },
                { RTA_LENGTH(16), IFA_ADDRESS },
                { 0xfd },
        };
}

static bool hear(struct network_facts *facts, struct address_report report) {
        return network_facts_learn(facts, bytes_of(&report, sizeof(report)));
}

static bool hear_link(struct network_facts *facts, unsigned flags) {
        struct {
                struct nlmsghdr header;
                struct ifinfomsg body;
        } report = { { sizeof(report), RTM_NEWLINK }, { .ifi_index = WIFI, .ifi_flags = flags } };

        return network_facts_learn(facts, bytes_of(&report, sizeof(report)));
}

static bool hear_route(struct network_facts *facts, uint8_t kind, uint32_t interface) {
        struct {
                struct nlmsghdr header;
                struct rtmsg body;
                struct rtattr interface_header;
                uint32_t interface;
        } report = { { sizeof(report), RTM_NEWROUTE }, { .rtm_type = kind }, { RTA_LENGTH(4), RTA_OIF }, interface };

        return network_facts_learn(facts, bytes_of(&report, sizeof(report)));
}

TEST(an_address_is_news_when_it_comes_or_goes_but_not_when_it_is_renewed) {
        struct network_facts facts = {};

        assert_true(hear(&facts, address_report(RTM_NEWADDR, WIFI, IFA_F_TENTATIVE, 600)));
        assert_true(hear(&facts, address_report(RTM_NEWADDR, WIFI, 0, 600)));
        assert_false(hear(&facts, address_report(RTM_NEWADDR, WIFI, 0, 900)));
        assert_true(hear(&facts, address_report(RTM_DELADDR, WIFI, 0, 0)));
        assert_true(hear(&facts, address_report(RTM_NEWADDR, WIFI, 0, 600)));
}

TEST(loopback_and_local_routes_are_no_news) {
        struct network_facts facts = {};

        assert_false(hear(&facts, address_report(RTM_NEWADDR, LOOPBACK, 0, 600)));
        assert_false(hear_route(&facts, RTN_UNICAST, LOOPBACK));
        assert_false(hear_route(&facts, RTN_LOCAL, WIFI));
}

TEST(a_route_is_news_again_after_its_link_was_down) {
        struct network_facts facts = {};

        assert_true(hear_link(&facts, IFF_UP | IFF_RUNNING));
        assert_true(hear_route(&facts, RTN_UNICAST, WIFI));
        assert_false(hear_link(&facts, IFF_UP | IFF_RUNNING | IFF_PROMISC));
        assert_false(hear_route(&facts, RTN_UNICAST, WIFI));
        assert_true(hear_link(&facts, 0));
        assert_true(hear_route(&facts, RTN_UNICAST, WIFI));
}

TEST(more_facts_than_fit_are_all_news) {
        struct network_facts facts = {};

        for (uint32_t i = 0; i < 3 * NETWORK_FACTS_MAX; i++)
                assert_true(hear_route(&facts, RTN_UNICAST, WIFI + i));
}

TEST(a_report_that_is_cut_off_is_ignored) {
        struct address_report report = address_report(RTM_NEWADDR, WIFI, 0, 600);
        struct network_facts facts = {};

        for (size_t size = 0; size < sizeof(report); size++)
                assert_false(network_facts_learn(&facts, bytes_of(&report, size)));
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(an_address_is_news_when_it_comes_or_goes_but_not_when_it_is_renewed),
                cmocka_unit_test(loopback_and_local_routes_are_no_news),
                cmocka_unit_test(a_route_is_news_again_after_its_link_was_down),
                cmocka_unit_test(more_facts_than_fit_are_all_news),
                cmocka_unit_test(a_report_that_is_cut_off_is_ignored),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
