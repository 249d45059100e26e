#include "cli/network_facts.h"

#include <linux/rtnetlink.h>
#include <net/if.h>
#include <string.h>

#include "common/codec.h"
#include "common/crypto.h"

/* In every network namespace. */
#define LOOPBACK_INDEX 1

/* Netlink is in the machine's own byte order, and pads each part to four bytes. */
static struct bytes skip(struct bytes bytes, size_t size) {
        size = NLMSG_ALIGN(size);
        return size < bytes.size ? bytes_of(bytes.data + size, bytes.size - size) : (struct bytes){};
}

static bool peek(struct bytes bytes, void *ret, size_t size) {
        if (bytes.size < size)
                return false;
        memcpy(ret, bytes.data, size);
        return true;
}

/* Empty if there is none. */
static struct bytes attribute(struct bytes attributes, unsigned type) {
        struct rtattr header;

        for (; peek(attributes, &header, sizeof(header)); attributes = skip(attributes, header.rta_len)) {
                if (header.rta_len < sizeof(header) || header.rta_len > attributes.size)
                        break;
                if (header.rta_type == type)
                        return bytes_of(attributes.data + sizeof(header), header.rta_len - sizeof(header));
        }
        return (struct bytes){};
}

/* These three give false for what cannot matter. */

static bool read_link(struct bytes body, bool exists, struct network_fact *ret) {
        struct ifinfomsg link;

        if (!peek(body, &link, sizeof(link)) || link.ifi_index == LOOPBACK_INDEX)
                return false;

        *ret = (struct network_fact){
                .subject = checksum(RTM_NEWLINK, bytes_of(&link.ifi_index, sizeof(link.ifi_index))),
                .is_usable = exists && (link.ifi_flags & IFF_RUNNING),
        };
        return true;
}

static bool read_address(struct bytes body, bool exists, struct network_fact *ret) {
        struct ifaddrmsg address;

        if (!peek(body, &address, sizeof(address)) || address.ifa_index == LOOPBACK_INDEX)
                return false;

        uint64_t place = checksum(RTM_NEWADDR, bytes_of(&address.ifa_index, sizeof(address.ifa_index)));
        *ret = (struct network_fact){
                .subject = checksum(place, attribute(skip(body, sizeof(address)), IFA_ADDRESS)),
                .is_usable = exists && !(address.ifa_flags & IFA_F_TENTATIVE),
        };
        return true;
}

static bool read_route(struct bytes body, bool exists, struct network_fact *ret) {
        static const unsigned naming[] = { RTA_TABLE, RTA_DST, RTA_GATEWAY, RTA_OIF, RTA_PRIORITY };
        struct rtmsg route;
        uint32_t interface = 0;

        if (!peek(body, &route, sizeof(route)) || route.rtm_type != RTN_UNICAST || (route.rtm_flags & RTM_F_CLONED))
                return false;

        struct bytes attributes = skip(body, sizeof(route));
        if (peek(attribute(attributes, RTA_OIF), &interface, sizeof(interface)) && interface == LOOPBACK_INDEX)
                return false;

        uint64_t subject = checksum(RTM_NEWROUTE, bytes_of(&route.rtm_dst_len, sizeof(route.rtm_dst_len)));
        for (size_t i = 0; i < ELEMENTS(naming); i++)
                subject = checksum(subject, attribute(attributes, naming[i]));
        *ret = (struct network_fact){ subject, .is_route = true, .is_usable = exists };
        return true;
}

static bool read_fact(unsigned type, struct bytes body, struct network_fact *ret) {
        if (type == RTM_NEWLINK || type == RTM_DELLINK)
                return read_link(body, type == RTM_NEWLINK, ret);
        if (type == RTM_NEWADDR || type == RTM_DELADDR)
                return read_address(body, type == RTM_NEWADDR, ret);
        return (type == RTM_NEWROUTE || type == RTM_DELROUTE) && read_route(body, type == RTM_NEWROUTE, ret);
}

static bool learn(struct network_facts *facts, struct network_fact fact) {
        for (size_t i = 0; i < facts->count; i++)
                if (facts->known[i].subject == fact.subject && facts->known[i].is_usable == fact.is_usable)
                        return false;

        /* IPv4 routes go with their link or address, unreported. */
        bool routes_in_doubt = !fact.is_route && !fact.is_usable;
        size_t kept = 0;
        for (size_t i = 0; i < facts->count; i++)
                if (facts->known[i].subject != fact.subject && !(routes_in_doubt && facts->known[i].is_route))
                        facts->known[kept++] = facts->known[i];

        facts->count = kept < NETWORK_FACTS_MAX ? kept : 0;
        facts->known[facts->count++] = fact;
        return true;
}

bool network_facts_learn(struct network_facts *facts, struct bytes datagram) {
        struct nlmsghdr header;
        struct network_fact fact;
        bool news = false;

        for (; peek(datagram, &header, sizeof(header)); datagram = skip(datagram, header.nlmsg_len)) {
                if (header.nlmsg_len < sizeof(header) || header.nlmsg_len > datagram.size)
                        break;
                if (read_fact(header.nlmsg_type, skip(bytes_of(datagram.data, header.nlmsg_len), sizeof(header)),
                              &fact))
                        news |= learn(facts, fact);
        }
        return news;
}
