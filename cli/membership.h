/* What a home knows of its server and its volume, and its own key. */
#pragma once

#include "common/disk.h"
#include "common/invitation.h"
#include "common/message.h"

#define MEMBERSHIP_FILE "membership"
#define MEMBERSHIP_VERSION 1

struct membership {
        struct address addresses[INVITATION_ADDRESSES_MAX];
        size_t address_count; /* at least 1 */
        struct public_key server_key;
        struct secret_key own_key;
        struct public_key invitation_key; /* under which own_key was offered */

        bool joined; /* false while the server's answer is outstanding */
        struct enrolment enrolment;
};

struct payload *membership_encode(const struct membership *membership);
/* -EBADMSG, or -EPROTONOSUPPORT for another format version. */
int membership_decode(struct bytes encoded, struct membership *ret);

/* These three log why they failed. A home without the file gives a zeroed membership. */
int membership_load(const char *home_path, struct membership *ret);
/* Fails unless the home has joined. */
int membership_require(const char *home_path, struct membership *ret);
int membership_save(const char *home_path, const struct membership *membership);
