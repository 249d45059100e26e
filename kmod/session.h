/* What the files of kmod/ share. */
#pragma once

#define FUSE_USE_VERSION 35
#include <bsd/sys/queue.h>
#include <fuse_lowlevel.h>

#include "kmod/kmod.h"
#include "kmod/lingering.h"
#include "kmod/negative_entries.h"
#include "kmod/notifier.h"
#include "kmod/write_back.h"

#define KERNEL_REQUEST_SIZE_MAX (REQUEST_DATA_SIZE_MAX + 4 * KIB)
/* In seconds. The kernel keeps what it is told until the notifier says otherwise. */
#define CACHE_FOREVER 1e9

struct kmod {
        struct loop *loop;
        struct wolverine *wolverine;
        const struct kmod_handler *handler;
        void *context;
        char *path, *source;

        struct fuse_session *session;
        struct watch *watch;
        struct lingering lingering;
        void *buffer; /* the request that is being dispatched, as the kernel sent it */
        bool kernel_skips_open, kernel_skips_opendir;
        bool initialised;

        struct stand_in *stand_in;
        struct notifier *notifier;
        struct negative_entries negative;
        struct write_back write_back;

        LIST_HEAD(, upcall) calls; /* all that have no answer yet */
        struct upcall *submitting; /* inside wolverine_submit(), until it is answered */
};

extern const struct fuse_lowlevel_ops kmod_operations;

void kmod_negotiate(void *context, struct fuse_conn_info *connection);
/* Whether the kernel asks that the write now being dispatched clear setuid and setgid. */
bool kmod_write_drops_privileges(const struct kmod *kmod);
