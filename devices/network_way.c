#include "devices/network_way.h"

#include <ifaddrs.h>
#include <net/if.h>
#include <netdb.h>
#include <unistd.h>

#include "devices/profile.h"
#include "devices/uevents.h"

/* These are reserved for documents, so only a default route leads to them. */
#define ANYWHERE_IPV4 "203.0.113.1"
#define ANYWHERE_IPV6 "2001:db8::1"

DEFINE_CLEANUP(struct addrinfo *, freeaddrinfo)
DEFINE_CLEANUP(struct ifaddrs *, freeifaddrs)

union source {
        struct sockaddr any;
        struct sockaddr_in ipv4;
        struct sockaddr_in6 ipv6;
};

/* Connecting a datagram socket only looks the route up. */
static bool find_source(const char *host, union source *ret) {
        static const struct addrinfo hints = { .ai_flags = AI_NUMERICHOST | AI_NUMERICSERV, .ai_socktype = SOCK_DGRAM };
        CLEANUP(freeaddrinfo) struct addrinfo *target = NULL;
        socklen_t size = sizeof(*ret);

        if (getaddrinfo(host, "9", &hints, &target) != 0)
                return false;
        int fd = socket(target->ai_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
        if (fd < 0)
                return false;

        bool found = connect(fd, target->ai_addr, target->ai_addrlen) == 0 && getsockname(fd, &ret->any, &size) == 0;
        close(fd);
        return found;
}

static bool is_same_host(const struct sockaddr *own, const union source *source) {
        if (!own || own->sa_family != source->any.sa_family)
                return false;
        if (own->sa_family == AF_INET)
                return ((const struct sockaddr_in *) own)->sin_addr.s_addr == source->ipv4.sin_addr.s_addr;
        return memcmp(&((const struct sockaddr_in6 *) own)->sin6_addr, &source->ipv6.sin6_addr,
                      sizeof(struct in6_addr)) == 0;
}

static bool describe_interface(const struct ifaddrs *interface, struct network_way *ret) {
        CLEANUP(udev_unref) struct udev *udev = udev_new();
        CLEANUP(udev_device_unref)
        struct udev_device *device = udev_device_new_from_subsystem_sysname(udev, "net", interface->ifa_name);
        const char *type = device ? udev_device_get_devtype(device) : NULL;

        if (udev_text_is(type, "wlan"))
                *ret = (struct network_way){ "wifi", if_nametoindex(interface->ifa_name) };
        else if (udev_text_is(type, "wwan"))
                *ret = (struct network_way){ "cellular" };
        else if (interface->ifa_flags & IFF_POINTOPOINT)
                return false;
        return true;
}

/* False if there is no route, or only one into a tunnel. */
static bool find_way(const char *host, struct network_way *ret) {
        CLEANUP(freeifaddrs) struct ifaddrs *interfaces = NULL;
        union source source = { .ipv6 = {} };

        if (!find_source(host, &source) || getifaddrs(&interfaces) < 0)
                return false;
        for (const struct ifaddrs *interface = interfaces; interface; interface = interface->ifa_next)
                if (is_same_host(interface->ifa_addr, &source))
                        return describe_interface(interface, ret);
        return false;
}

struct network_way network_way_to(const struct address *server) {
        const char *hosts[] = { strcmp(server->host, "localhost") == 0 ? "127.0.0.1" : server->host, ANYWHERE_IPV4,
                                ANYWHERE_IPV6 };
        struct network_way way = { NETWORK_PROFILE_DEFAULT };

        for (size_t i = 0; i < ELEMENTS(hosts); i++)
                if (find_way(hosts[i], &way))
                        break;
        return way;
}
