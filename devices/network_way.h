/* Which interface leads to a server. It asks the kernel's routes, and sends nothing. Safe on any thread. */
#pragma once

#include "common/address.h"

struct network_way {
        const char *profile; /* a shipped one */
        unsigned wifi;       /* the index of the interface, if it is Wi-Fi; else 0 */
};

/* A host's name is not looked up: it counts as lying behind the default route, as does the far end of a tunnel. */
struct network_way network_way_to(const struct address *server);
