#include "devices/wifi_power.h"

#include <errno.h>
#include <linux/nl80211.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>

#include "common/memory.h"

DEFINE_CLEANUP(struct nl_sock *, nl_socket_free)
DEFINE_CLEANUP(struct nl_msg *, nlmsg_free)

static int on_answer(struct nl_msg *message, void *context) {
        struct nlattr *state = nlmsg_find_attr(nlmsg_hdr(message), GENL_HDRLEN, NL80211_ATTR_PS_STATE);

        if (state && nla_len(state) == sizeof(uint32_t))
                *(int *) context = nla_get_u32(state) == NL80211_PS_ENABLED;
        return NL_OK;
}

static int to_errno(int error) {
        return error == -NLE_PERM || error == -NLE_NOACCESS ? -EPERM : -EOPNOTSUPP;
}

/* With no state to set, it asks for it. */
static int exchange(unsigned interface, const bool *state) {
        CLEANUP(nl_socket_free) struct nl_sock *socket = nl_socket_alloc();
        CLEANUP(nlmsg_free) struct nl_msg *request = nlmsg_alloc();
        int answer = state ? 0 : -EOPNOTSUPP;

        int family = socket && request && genl_connect(socket) >= 0 ? genl_ctrl_resolve(socket, NL80211_GENL_NAME) : -1;
        if (family < 0)
                return -EOPNOTSUPP;
        if (!genlmsg_put(request, NL_AUTO_PORT, NL_AUTO_SEQ, family, 0, 0,
                         state ? NL80211_CMD_SET_POWER_SAVE : NL80211_CMD_GET_POWER_SAVE, 0) ||
            nla_put_u32(request, NL80211_ATTR_IFINDEX, interface) < 0 ||
            (state &&
             nla_put_u32(request, NL80211_ATTR_PS_STATE, *state ? NL80211_PS_ENABLED : NL80211_PS_DISABLED) < 0))
                return -ENOMEM;

        int r = nl_socket_modify_cb(socket, NL_CB_VALID, NL_CB_CUSTOM, on_answer, &answer);
        if (r >= 0)
                r = nl_send_auto(socket, request);
        if (r >= 0)
                r = nl_wait_for_ack(socket);
        return r < 0 ? to_errno(r) : answer;
}

int wifi_power_saving(unsigned interface) {
        return exchange(interface, NULL);
}

int wifi_power_set_saving(unsigned interface, bool on) {
        return exchange(interface, &on);
}
