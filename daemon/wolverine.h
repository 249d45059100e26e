/* Wolverine, the client's core. It knows no kernel, and reaches time, storage and the network through their seams.
 * Loop thread only. */
#pragma once

#include <sys/statvfs.h>

#include "common/disk.h"
#include "common/loop.h"
#include "common/media.h"
#include "daemon/request.h"
#include "devices/gauge.h"
#include "devices/remote.h"

struct wolverine;

/* What the daemon does to save time and energy. An experiment switches them off, to see what each is worth. */
enum mechanism {
        MECHANISM_RANKING = 1 << 0,     /* else a read tries "local", the other caches, and then the server */
        MECHANISM_POWER_MODES = 1 << 1, /* else every device is taken to be active */
        MECHANISM_GHOST_HINTS = 1 << 2,
        MECHANISM_JOINT_BURSTS = 1 << 3, /* else each queue keeps to its own delay, whoever is awake */
        MECHANISM_SCOUTS = 1 << 4,       /* else nothing is fetched ahead of a program that walks a tree */
};

struct wolverine_settings {
        uint64_t cache_size;       /* of the device "local" */
        uint64_t queue_memory;     /* for all write queues together */
        uint64_t enode_cache_size; /* bytes */
        usec_t server_delay;       /* the longest that a change waits before it is sent */
        usec_t cache_delay;        /* likewise, before it is written to a cache */
        unsigned switched_off;     /* a mask of enum mechanism */
};

#define WOLVERINE_SETTINGS_DEFAULT                                                                                     \
        ((struct wolverine_settings){ .cache_size = 8 * GIB,                                                           \
                                      .queue_memory = 64 * MIB,                                                        \
                                      .enode_cache_size = MIB,                                                         \
                                      .server_delay = SECOND,                                                          \
                                      .cache_delay = 30 * SECOND })

/* Loop, disk and dialer outlive Wolverine. */
struct wolverine_options {
        struct loop *loop;
        struct disk *disk; /* the home; Wolverine owns "journal", "cache" and "devices" in it */
        struct dialer *dialer;
        struct enrolment enrolment;
        uid_t uid; /* "the owner" on this machine */
        gid_t gid;
        struct wolverine_settings settings;
        bool offline;
        uint64_t boot;               /* changes whenever the machine is restarted; 0 if that cannot be told */
        struct media *media;         /* for the devices outside the home */
        struct power_probes *probes; /* may be NULL; outlives Wolverine */
        /* Shipped profiles, for as long as none is set for the device. NULL gives "ethernet" and "ssd". */
        const char *network_profile, *home_profile;
};

/* Replays the journal, and may block for that; never waits for the network. Logs why it failed. */
int wolverine_open(const struct wolverine_options *options, struct wolverine **ret);
/* Fails what waits with -ECANCELED, makes the journal and the caches durable, and frees it. Sends nothing: see
 * wolverine_sync(). May block. Accepts NULL. */
void wolverine_close(struct wolverine *wolverine);
DEFINE_CLEANUP(struct wolverine *, wolverine_close)

/* Never blocks: a request that needs a device is parked. The caller keeps it alive until its done is called. */
void wolverine_submit(struct wolverine *wolverine, struct request *request);
/* Ends a request that is still parked with -EINTR. It has had no effect. */
void wolverine_interrupt(struct wolverine *wolverine, struct request *request);

/* Drops references to a node. An unlinked file lives until its last one goes. */
void wolverine_forget(struct wolverine *wolverine, struct node_id node, uint64_t count);
bool wolverine_node_is_referenced(const struct wolverine *wolverine, struct node_id node);

/* Hears when something that a caller may have cached has changed other than by that caller's own requests. Only of
 * nodes that are referenced. Must not call Wolverine. */
struct wolverine_observer {
        /* The name now means something else, or nothing, or has come to exist. The folder's own change follows. */
        void (*entry_changed)(void *context, struct node_id folder, struct bytes name);
        /* Its attributes; with content, also its data or its listing. */
        void (*node_changed)(void *context, struct node_id node, bool content);
};

/* One observer at a time; NULL for none. */
void wolverine_observe(struct wolverine *wolverine, const struct wolverine_observer *observer, void *context);

enum sync_goal {
        /* The server durably holds every change made before the call, every change that it had is known here and has
         * gone to the observer, and each attached cache that works has its affinity met and its queue on its medium.
         * Tries until the timeout. */
        SYNC_EVERYTHING,
        /* Only the first of those. Gives up as soon as the server cannot be reached or does not take the work. */
        SYNC_SEND_IF_POSSIBLE,
        /* The first two, likewise. */
        SYNC_EXCHANGE_IF_POSSIBLE,
};

/* Tries the server now. done is called once, never from inside this call: with 0, -ETIMEDOUT, -ENETDOWN, -EACCES if
 * this client is shut out, -EIO if the server does not take the work, -ENOSPC if a cache's affinity cannot be met, or
 * -ECANCELED. The status, or the list of devices, then says why. timeout may be USEC_NEVER. */
void wolverine_sync(struct wolverine *wolverine, enum sync_goal goal, usec_t timeout,
                    void (*done)(void *context, int result), void *context);
/* Ends the syncs that were started with this context, with -ECANCELED. */
void wolverine_cancel_sync(struct wolverine *wolverine, const void *context);

#define KNOB_MAX 100

struct power_setting {
        bool on_battery, metered;
        unsigned knob; /* from 0, which saves most energy, to KNOB_MAX, which is fastest */
};

#define POWER_SETTING_DEFAULT ((struct power_setting){ .knob = KNOB_MAX / 2 })

void wolverine_set_power(struct wolverine *wolverine, const struct power_setting *setting);
/* The way to the server has changed: as the option network_profile. The name must last. */
void wolverine_set_network_profile(struct wolverine *wolverine, const char *name);

/* The server, for what devices/remote.h offers besides reading and writing: inquiries, and the state of the network. */
struct device *wolverine_server(struct wolverine *wolverine);

/* moved is called whenever this machine has learned of more commits, and must not call Wolverine. One follower at a
 * time; NULL for none. While there is one, nothing is muted. */
void wolverine_follow(struct wolverine *wolverine, void (*moved)(void *context), void *context);
/* The newest commit that this machine knows. */
struct cursor wolverine_cursor(const struct wolverine *wolverine);

/* That are attached at one time. A set of them fits a 32-bit mask. */
#define DEVICES_MAX 32

struct device_status {
        const char *name;
        enum device_kind kind;
        bool attached;
        uint64_t size, used;
        uint64_t queued_ops;
        uint64_t read_bytes, written_bytes; /* file data, since the daemon started */
        usec_t latency;
        uint64_t bytes_per_second;
        const struct profile *profile; /* NULL unless it is attached, or the server */
        struct gauge_reading gauge;
        usec_t cost; /* of reading a typical chunk now, as the planner weighs it */
};

/* Its strings are borrowed until the loop moves on. */
struct wolverine_status {
        bool connected, offline;
        uint64_t conflicts;                  /* as last heard */
        const char *damage;                  /* what this machine has lost, and where to read more; or NULL */
        const char *trouble;                 /* why the server is not reached or work waits, with the remedy; or NULL */
        uint64_t pending_ops, pending_bytes; /* what the server lacks */
        uint64_t queue_memory;               /* what the write queues hold now */
        usec_t server_delay;                 /* in force */
        struct power_setting power;
        struct device_status devices[DEVICES_MAX]; /* "server", "local", and the others that are attached */
        size_t device_count;
};

void wolverine_status(struct wolverine *wolverine, struct wolverine_status *ret);
/* From what the server last said. Never waits. */
void wolverine_statfs(struct wolverine *wolverine, struct statvfs *ret);
