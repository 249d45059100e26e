/* The devices that this machine knows, and what has been set for them. It lies apart from the cache, which may be
 * wiped. Loop thread only. */
#pragma once

#include "daemon/wait_list.h"
#include "daemon/wolverine.h"
#include "devices/charter.h"

struct roster_entry {
        struct device_id id;            /* 0 for "server" and "local" */
        struct charter charter;         /* of a device outside the home, as it was last seen */
        bool size_is_set, delay_is_set; /* or else bluefs.conf has decided them */
        char *folder;                   /* where it was last attached */
        uint64_t used;
        bool shown;     /* its records were among the sources, and it was not current */
        bool forgotten; /* only its id counts, so that hotplug leaves it alone */
        bool emulates;
        struct payload *estimates; /* of its gauge, on this machine; or NULL */
        const char *usual_profile; /* while its charter names none; or NULL. Not stored */
};

struct roster;

/* May block. A file that is damaged counts as empty, with a warning. Logs why it failed. */
int roster_open(struct loop *loop, struct disk *home, const struct wolverine_settings *settings, struct roster **ret);
/* Finishes saving. May block. Accepts NULL. */
void roster_free(struct roster *roster);

/* The first two are those of SLOT_SERVER and SLOT_LOCAL. NULL at the end. An entry lasts until it is removed. */
struct roster_entry *roster_at(const struct roster *roster, size_t index);
/* NULL if there is none; by name, none that is not forgotten. */
struct roster_entry *roster_find_name(const struct roster *roster, const char *name);
struct roster_entry *roster_find_id(const struct roster *roster, struct device_id id);

/* Enters a device that is being attached, or brings its entry up to date. If another has its name here, it gets a
 * number. */
struct roster_entry *roster_enter(struct roster *roster, struct device_id id, const struct charter *charter,
                                  const char *folder);
void roster_remove(struct roster *roster, struct roster_entry *entry);

/* After a change. waiter, which may be NULL, gets the result. */
void roster_save(struct roster *roster, struct waiter *waiter);
