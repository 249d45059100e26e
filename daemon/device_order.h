/* What a person, or hotplug, asks Wolverine to do with its devices, and what it tells of them. Loop thread only. */
#pragma once

#include "daemon/wolverine.h"
#include "devices/cache_place.h"
#include "devices/charter.h"

#define DEVICE_SIZE_MIN MIB
#define DEVICE_DELAY_MAX (60 * MINUTE)

enum order_kind {
        ORDER_ADD,    /* folder, device, and optionally the size and the profile; fixed */
        ORDER_ATTACH, /* folder; unasked. Done once the device is current, or the server is out of reach */
        ORDER_DETACH, /* device; parting */
        ORDER_FLUSH,  /* device */
        ORDER_FORGET, /* device */
        ORDER_SET,    /* device, and any of the settings */
        ORDER_PIN,    /* device, path. Done once the data is on the medium; a cancelled one goes on by itself */
        ORDER_UNPIN,  /* device, path */
        ORDER_WHERE,  /* path */
};

enum parting {
        PARTING_STOCKED,  /* sends what is pending, and meets affinity, as far as the server can be reached */
        PARTING_FAST,     /* only writes out the queue */
        PARTING_VANISHED, /* the medium is gone, and is not touched again */
};

/* How much of a file or a subtree one device has. */
struct holding {
        char device[LABEL_SIZE_MAX + 1];
        enum device_kind kind;
        bool usable;
        bool pinned;    /* a rule of the device covers the path */
        bool whole;     /* it has every name, attribute and byte: with it alone, all can be read offline */
        uint64_t bytes; /* of file data */
        /* For a read of one chunk, as things are now. */
        char mode[CONFIG_WORD_SIZE_MAX + 1];
        usec_t predicted;
        double energy;    /* joules, of the whole machine; modelled */
        usec_t cost;      /* their weighted sum, and the surcharge */
        usec_t surcharge; /* what the planner adds for a network */
};

struct whereabouts {
        uint64_t files, bytes;  /* bytes leaves out holes */
        uint64_t unsent_bytes;  /* of those; only this machine's journal has them */
        uint64_t journal_bytes; /* those and what is sent but still in the journal, which is read whatever it costs */
        uint32_t read_size;     /* of the chunk that the costs are for */
        unsigned knob;          /* with which they are weighed */
        bool metered;
        bool incomplete; /* not all names and maps could be learned, so there is more than this counts */
        /* The server and the attached caches: those that are usable first, in the order in which a read tries them. */
        struct holding holdings[DEVICES_MAX];
        size_t count;
};

/* The caller owns it, and keeps it and its strings alive until done is called or it is cancelled. */
struct device_order {
        enum order_kind kind;
        const char *device; /* its name */
        const char *folder; /* absolute, with no symbolic link */
        const char *path;   /* from the volume's root */

        bool fixed;
        /* By hotplug. A device that was forgotten, or is fixed to another machine, is then refused with -ENOMEDIUM, as
         * is a folder that holds none; and with fixed, so is a portable device. */
        bool unasked;
        enum parting parting;

        /* The settings. Each is left alone while it is 0 or NULL. */
        uint64_t size;
        const usec_t *delay;
        enum cache_policy policy;
        const char *profile; /* for profile_choose(); an empty one goes back to the usual */
        const bool *emulate;

        /* Called once, never from inside wolverine_order(). message is for a person, and borrowed. After a failure it
         * gives cause and remedy; else it is a remark, such as what a device lacks, or NULL. */
        void (*done)(struct device_order *order, int result, const char *message);

        /* Set before a successful done. */
        char attached[LABEL_SIZE_MAX + 1]; /* ORDER_ADD, ORDER_ATTACH: the device's name on this machine */
        struct whereabouts whereabouts;    /* ORDER_WHERE */

        struct errand *errand; /* Wolverine's own */
};

void wolverine_order(struct wolverine *wolverine, struct device_order *order);
/* done is not called. What has been set in motion may still take effect. */
void wolverine_cancel_order(struct device_order *order);

/* Brings the paths of the affinity rules up to the renames that are not yet sent. An order does so by itself. */
void wolverine_follow_renames(struct wolverine *wolverine);

/* How far a device is with its affinity. */
struct stock_progress {
        bool busy;
        bool counting;   /* it is still finding out how much there is */
        uint64_t wanted; /* bytes that it lacked when it began */
        uint64_t fetched;
};

struct known_device {
        struct device_status status;   /* of one that is detached: its name, kind and size, and what it last used */
        const struct charter *charter; /* with the size and the delay that are in force */
        const char *folder;            /* where it is or last was; NULL for "server" and "local" */
        const char *trouble; /* why it is passed over or lacks what it should have, with the remedy; or NULL */
        bool emulates;
        bool current; /* it has been told of all changes that this machine knows */
        struct stock_progress progress;
};

/* "server", "local", and then the others that this machine knows. The caller frees the array; what that points to is
 * borrowed until the loop moves on. */
struct known_device *wolverine_list_devices(struct wolverine *wolverine, size_t *ret_count);
