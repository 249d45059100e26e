/* A request of the kernel's, from its arrival to its answer. */
#pragma once

#include "kmod/session.h"

struct upcall {
        struct request request;
        struct kmod *kmod; /* NULL once abandoned */
        fuse_req_t fuse;
        /* Sends the answer if the request succeeds. */
        void (*reply)(struct upcall *call);

        size_t room;   /* that the caller has for a listing or an extended attribute */
        char *listing; /* freed with the call */
        size_t listing_size;

        bool carries_mapped_pages;

        usec_t parked_at;
        struct timer interruption;
        LIST_ENTRY(upcall) link;
};

/* name may be NULL. */
struct upcall *upcall_new(fuse_req_t fuse, enum request_kind kind, fuse_ino_t node, const char *name,
                          void (*reply)(struct upcall *call));
/* Hands the call to Wolverine. It is freed with its answer, perhaps before this returns. */
void upcall_submit(struct upcall *call);

/* Fails every call that waits with ENOTCONN. */
void upcalls_abandon(struct kmod *kmod);
