#include "cli/host_addresses.h"

#include <arpa/inet.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <netdb.h>
#include <stdio.h>
#include <unistd.h>

#include "cli/folder.h"

struct address host_wildcard_address(uint16_t port) {
        SCOPED(descriptor_close) int fd = socket(AF_INET6, SOCK_STREAM | SOCK_CLOEXEC, 0);

        return fd >= 0 ? (struct address){ "::", port } : (struct address){ "0.0.0.0", port };
}

bool address_is_loopback(const struct address *address) {
        struct in_addr four;
        struct in6_addr six;

        if (inet_pton(AF_INET, address->host, &four) == 1)
                return ntohl(four.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
        if (inet_pton(AF_INET6, address->host, &six) == 1)
                return IN6_IS_ADDR_LOOPBACK(&six);
        return strcasecmp(address->host, "localhost") == 0;
}

static bool can_bind(const struct addrinfo *address) {
        SCOPED(descriptor_close) int fd = socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);

        return fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){ 1 }, sizeof(int)) == 0 &&
               bind(fd, address->ai_addr, address->ai_addrlen) == 0;
}

bool host_can_bind(const struct address *address) {
        CLEANUP(free) char *port = string_format("%u", address->port);
        struct addrinfo *list = NULL;

        if (getaddrinfo(address->host, port, &(struct addrinfo){ .ai_socktype = SOCK_STREAM }, &list) != 0)
                return false;

        const struct addrinfo *each = list;
        while (each && can_bind(each))
                each = each->ai_next;
        freeaddrinfo(list);
        return !each;
}

struct address host_address_from_inside(const struct address *listening) {
        return address_is_wildcard(listening) ? (struct address){ LOOPBACK_HOST, listening->port } : *listening;
}

/* Bridges to containers and virtual machines have the same addresses on many machines. */
static bool leads_outside(const struct ifaddrs *interface) {
        static const char *const inward[] = { "docker", "br-", "virbr", "veth", "lxcbr", "lxdbr", "podman", "cni" };

        for (size_t i = 0; i < ELEMENTS(inward); i++)
                if (strncmp(interface->ifa_name, inward[i], strlen(inward[i])) == 0)
                        return false;
        return (interface->ifa_flags & (IFF_UP | IFF_RUNNING | IFF_LOOPBACK)) == (IFF_UP | IFF_RUNNING);
}

static bool describe(const struct ifaddrs *interface, int family, struct address *ret) {
        const void *address = interface->ifa_addr;

        if (!address || interface->ifa_addr->sa_family != family || !leads_outside(interface))
                return false;
        if (family == AF_INET)
                return inet_ntop(family, &((const struct sockaddr_in *) address)->sin_addr, ret->host,
                                 sizeof(ret->host));

        const struct in6_addr *six = &((const struct sockaddr_in6 *) address)->sin6_addr;
        return !IN6_IS_ADDR_LINKLOCAL(six) && inet_ntop(family, six, ret->host, sizeof(ret->host));
}

size_t host_addresses_from_outside(const struct address *listening, struct address ret[], size_t limit) {
        if (!address_is_wildcard(listening)) {
                ret[0] = *listening;
                return 1;
        }

        static const int families[] = { AF_INET, AF_INET6 };
        size_t family_count = strchr(listening->host, ':') ? 2 : 1, count = 0;
        struct ifaddrs *interfaces = NULL;

        if (getifaddrs(&interfaces) == 0) {
                for (size_t i = 0; i < family_count; i++)
                        for (const struct ifaddrs *each = interfaces; each && count < limit - 1; each = each->ifa_next)
                                count += describe(each, families[i], &ret[count]);
                freeifaddrs(interfaces);
        }

        /* The name may outlast addresses that were only leased. */
        char name[HOST_SIZE_MAX + 1] = "";
        if (count == 0)
                ret[count++] = host_address_from_inside(listening);
        else if (gethostname(name, sizeof(name) - 1) == 0 && address_parse(name, &ret[count]) >= 0 &&
                 !address_is_loopback(&ret[count]))
                count++;

        for (size_t i = 0; i < count; i++)
                ret[i].port = listening->port;
        return count;
}
