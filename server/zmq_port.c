#include "server/zmq_port.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <unistd.h>

#include "common/log.h"
#include "common/resolver.h"

DEFINE_CLEANUP(struct addrinfo *, freeaddrinfo)

union socket_address {
        struct sockaddr any;
        struct sockaddr_in ipv4;
        struct sockaddr_in6 ipv6;
};

/* Returns the port. */
static int listen_at(int fd, const struct addrinfo *where) {
        union socket_address bound = { .ipv6 = { 0 } };
        socklen_t size = sizeof(bound);

        /* Lets a server restart while its old connections linger; two listeners still cannot share the port. */
        if (setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){ 1 }, sizeof(int)) < 0)
                return -errno;
        if (where->ai_family == AF_INET6 && setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &(int){ 0 }, sizeof(int)) < 0)
                return -errno;
        if (bind(fd, where->ai_addr, where->ai_addrlen) < 0 || listen(fd, SOMAXCONN) < 0 ||
            getsockname(fd, &bound.any, &size) < 0)
                return -errno;
        return ntohs(where->ai_family == AF_INET6 ? bound.ipv6.sin6_port : bound.ipv4.sin_port);
}

static int hand_over(struct zmq_channel *channel, int fd) {
        int r = zmq_channel_configure(channel, &(struct zmq_setting){ ZMQ_USE_FD, fd }, 1);
        return r < 0 ? r : zmq_channel_bind(channel, "tcp://*:*");
}

/* Returns the port. */
static int bind_numeric(struct zmq_channel *channel, const char *host, uint16_t port) {
        const struct addrinfo hints = { .ai_flags = AI_NUMERICHOST | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM };
        CLEANUP(free) char *service = string_format("%u", port);
        CLEANUP(freeaddrinfo) struct addrinfo *where = NULL;

        if (getaddrinfo(host, service, &hints, &where) != 0)
                return -EADDRNOTAVAIL;

        int fd = socket(where->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
        if (fd < 0)
                return errno == EAFNOSUPPORT ? -EADDRNOTAVAIL : -errno;

        int bound = listen_at(fd, where);
        int r = bound < 0 ? bound : hand_over(channel, fd);
        if (r < 0) {
                close(fd);
                return r;
        }
        return bound;
}

static int bind_all(struct zmq_channel *channel, const struct address *address) {
        struct resolution resolution;
        int port = -EADDRNOTAVAIL;

        resolve_blocking(address, &resolution);
        if (resolution.count == 0)
                return -ENXIO;

        for (size_t i = 0; i < resolution.count; i++) {
                int r = bind_numeric(channel, resolution.addresses[i].host, port > 0 ? port : address->port);
                if (r == -EADDRNOTAVAIL)
                        continue;
                if (r < 0)
                        return r;
                port = r;
        }

        /* On a machine with no IPv6, every address is every IPv4 address. */
        if (port < 0 && address_is_wildcard(address))
                return bind_numeric(channel, "0.0.0.0", address->port);
        return port;
}

static const char *cause_and_remedy(int error) {
        switch (error) {
        case -EADDRINUSE:
                return "the port is in use; stop what uses it, or choose another with --listen HOST:PORT";
        case -EADDRNOTAVAIL:
                return "that is not an address of this machine; give --listen one that is, or 0.0.0.0 for all";
        case -ENXIO:
                return "the name does not resolve; check its spelling, or give --listen a numeric address";
        case -EACCES:
                return "the port needs privileges; choose one above 1023 with --listen HOST:PORT";
        default:
                return strerror(-error);
        }
}

int zmq_port_bind(struct zmq_channel *channel, const struct address *address) {
        int r = bind_all(channel, address);
        if (r < 0)
                return log_failure(r, "cannot listen on %s: %s", address_format(address).text, cause_and_remedy(r));
        return r;
}
