#include "common/address.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DIGITS "0123456789"
#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ" DIGITS "-_."

static bool is_made_of(const char *text, const char *characters) {
        return text[0] != '\0' && text[strspn(text, characters)] == '\0';
}

static bool is_name_or_ipv4(const char *host) {
        struct in_addr parsed;

        /* The resolver would read "7741" or "10.1" as an address, which is never what a person meant. */
        if (is_made_of(host, DIGITS "."))
                return inet_pton(AF_INET, host, &parsed) == 1;
        return is_made_of(host, NAME_CHARACTERS) && host[0] != '-' && host[0] != '.' && !strstr(host, "..");
}

/* A link-local address names its interface after a percent sign. */
static bool is_ipv6(const char *host) {
        char numeric[INET6_ADDRSTRLEN] = "";
        size_t length = strcspn(host, "%");
        struct in6_addr parsed;

        if (length >= sizeof(numeric) || (host[length] == '%' && !is_made_of(host + length + 1, NAME_CHARACTERS)))
                return false;
        memcpy(numeric, host, length);
        return inet_pton(AF_INET6, numeric, &parsed) == 1;
}

/* Takes what follows the host: nothing, or a colon and a number. */
static int parse_port(const char *suffix) {
        if (suffix[0] == '\0')
                return DEFAULT_PORT;
        if (suffix[0] != ':')
                return -EINVAL;
        if (!is_made_of(suffix + 1, DIGITS))
                return -ERANGE;

        unsigned long port = strtoul(suffix + 1, NULL, 10);
        return port <= UINT16_MAX ? (int) port : -ERANGE;
}

int address_parse(const char *text, struct address *ret) {
        struct address address = { 0 };
        bool bracketed = text[0] == '[', bare_ipv6 = is_ipv6(text);
        const char *host = text + bracketed;
        size_t length = bare_ipv6 ? strlen(host) : strcspn(host, bracketed ? "]" : ":");

        if (length > HOST_SIZE_MAX || (bracketed && host[length] != ']'))
                return -EINVAL;
        memcpy(address.host, host, length);
        if (!(bracketed || bare_ipv6 ? is_ipv6(address.host) : is_name_or_ipv4(address.host)))
                return -EINVAL;

        int port = parse_port(host + length + bracketed);
        if (port < 0)
                return port;

        address.port = (uint16_t) port;
        *ret = address;
        return 0;
}

struct address_text address_format(const struct address *address) {
        struct address_text formatted;

        (void) snprintf(formatted.text, sizeof(formatted.text), strchr(address->host, ':') ? "[%s]:%u" : "%s:%u",
                        address->host, address->port);
        return formatted;
}

bool address_is_wildcard(const struct address *address) {
        struct in6_addr parsed;

        if (inet_pton(AF_INET6, address->host, &parsed) == 1)
                return IN6_IS_ADDR_UNSPECIFIED(&parsed);
        return strcmp(address->host, "0.0.0.0") == 0;
}

bool address_equal(const struct address *a, const struct address *b) {
        return a->port == b->port && strcmp(a->host, b->host) == 0;
}
