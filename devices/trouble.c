#include "devices/trouble.h"

#include <errno.h>

#define JOIN_AGAIN "get an invitation with 'bluefs server invite', unmount, and join again; unsent work is kept"

char *trouble_of_connection(const char *server, int error) {
        switch (error) {
        case -ECONNREFUSED:
                return string_format("%s cannot be reached, or refuses the connection: check the network, the address, "
                                     "and that it is running",
                                     server);
        case -ETIMEDOUT:
                return string_format("%s does not answer: check the network, any firewall, and that it is running",
                                     server);
        case -ECONNRESET:
                return string_format("the connection to %s broke: check the network, and that it is running", server);
        case -ENXIO:
                return string_format("the name of %s does not resolve: check the network and the address", server);
        case -EPROTO:
                return string_format(
                        "what answers in place of %s is another service, a server with another key, or a relay "
                        "that leads nowhere: check the address, and that the right data folder is served",
                        server);
        case -EACCES:
                return string_format("%s does not admit this machine, which is revoked or unknown to it: " JOIN_AGAIN,
                                     server);
        case -EBADMSG:
                return string_format("%s sent an answer that breaks the protocol: run the same version of BlueFS on "
                                     "both machines, and see its log",
                                     server);
        default:
                return string_format("%s cannot be reached (%s): check the network, and that it is running", server,
                                     strerror(-error));
        }
}

char *trouble_of_version(const char *server, unsigned version) {
        return string_format("%s speaks protocol version %u, and this machine version %u: upgrade BlueFS on %s", server,
                             version, PROTOCOL_VERSION, version > PROTOCOL_VERSION ? "this machine" : "the server");
}

char *trouble_of_refusal(const char *server, const struct message *refused) {
        if (refused->refused.reason == REFUSAL_REVOKED)
                return string_format("%s has revoked this machine: " JOIN_AGAIN, server);

        CLEANUP(free) char *text = refusal_text_for_display(refused->refused.text);
        return string_format("%s refuses: %s", server, text[0] ? text : "see its log for the reason");
}
