/* Clients that all work at once, in a folder that they share and in one each of their own, while things go wrong. This
 * is what the files that make up that test share. */
#pragma once

#include "tests/sim/picture.h"
#include "tests/sim/sticks.h"

#define USER_COUNT 3
#define DESCRIPTORS_MAX 3
#define ORDERS_MAX 8
#define FRESH_CLIENT GUEST
#define CAPACITY_AMPLE (64 * GIB)
#define SHARED_FOLDER "shared"

/* The history of a folder that only one client changes. All positions are indexes of states. */
struct diary {
        ARRAY(struct picture) states;
        size_t oldest_possible; /* the folder is in one of the states from here on */
        size_t fsynced, synced;
        uint64_t objects;
};

struct user {
        struct storm *storm;
        enum machine client;
        struct diary diary;
        struct descriptor descriptors[DESCRIPTORS_MAX];

        /* At its last sync: the state of each user's folder that the server had, and how often it had dialled. */
        size_t heard[USER_COUNT];
        uint64_t dials;
};

/* What has been done to a machine. */
struct plight {
        uint64_t boot_id; /* when it was last started */
        bool doomed;      /* it dies at a step of its disk */
        bool may_fail;    /* its disk may have given errors since it was started */
        bool may_be_full;
        unsigned ambush; /* what happens to its next upload */
        struct storm *storm;
};

/* An order to a client, which goes on beside all else. */
struct storm_order {
        struct device_order order;
        struct storm *storm; /* NULL unless it is under way */
        enum machine client;
        usec_t delay;
};

struct storm {
        struct sim *sim;
        struct ledger *ledger;
        struct chance chance; /* drawn anew for each step, so that steps can be left out */
        unsigned step;
        uint64_t mishaps, habits; /* masks of the kinds that this run has */
        bool verbose;
        struct user users[USER_COUNT];
        struct virtual_disk *backup; /* of one machine at some step, or NULL */
        enum machine backed_up;
        struct plight plights[SERVER + 1];
        bool had_power_cut; /* on any client, as homes are copied */

        unsigned stick_odds;                      /* one step in so many is about a stick; 0 for none */
        uint64_t stick_habits;                    /* a mask, as above */
        bool has_flipped[STICK_COUNT];            /* a byte on it, which nobody may have read since */
        struct virtual_disk *images[STICK_COUNT]; /* of each at some step, or NULL */
        struct storm_order orders[ORDERS_MAX];

        unsigned power_odds; /* likewise, about battery and link; with 0, no device has a profile set either */
};

/* storm.c */

/* Shows what happens, if VERBOSE is set. */
__attribute__((format(printf, 3, 4))) void storm_say(struct storm *storm, enum machine machine, const char *format,
                                                     ...);
/* Of every scale: within a round trip, around a queue's delay, and past all delays. */
void storm_pass_time(struct storm *storm);
/* Whether the faults so far explain that a call of this user has failed so. */
bool storm_explains(const struct user *user, int error);
/* Runs it all, and yields the scheduler's trace. */
uint64_t storm_run(uint64_t seed);

/* storm_checks.c */

/* Twice, so that each user also learns what the others have sent. */
void storm_sync_all(struct storm *storm);
/* With no fault left: all users and a fresh client show one tree, and it has every write that is owed. */
void storm_check_tree(struct storm *storm);
/* All fall idle, with nothing left in their journals and queues. */
void storm_check_rest(struct storm *storm);

/* A purge leaves a store that is whole, with no chunk but those that its files name. */
void storm_check_purge(struct storm *storm);

/* storm_backups.c */

void backup_take(struct storm *storm);
/* After the storm, brings the backup to life, as a restored server or as a second machine with a user's home. */
void backup_revive(struct storm *storm);

/* storm_sticks.c */

/* Decides whether this storm has sticks, and adds them. */
void sticks_prepare(struct storm *storm);
void sticks_act(struct storm *storm);
/* Attaches those that are in a client that has just been started, as hotplug would. */
void sticks_note_start(struct storm *storm, enum machine client);
/* Ends their faults, and waits for all orders. Each is then attached where it is. */
void sticks_heal(struct storm *storm);
/* Each that is attached is current, and has no trouble. */
void sticks_check_rest(struct storm *storm);
/* With no fault left: has a client that is current put the whole tree on one, and unplugs it. */
void sticks_stock(struct storm *storm, enum stick stick, enum machine client);
/* With no fault left: yanks one, and attaches it to a client; with SERVER, to none. */
void sticks_carry(struct storm *storm, enum stick stick, enum machine client);

/* storm_power.c */

/* Decides whether this storm has profiles, and sets them. After sticks_prepare(). */
void power_prepare(struct storm *storm);
void power_act(struct storm *storm, enum machine client);
/* One of those that are shipped. */
const char *power_pick_profile(struct chance *chance, enum profile_kind kind);

/* storm_users.c */

void user_act(struct user *user);
/* Gives the user's folder, and the shared one, something to start with. */
void user_furnish(struct user *user);
void user_close_files(struct user *user);
/* Both note what is safe if they succeed. */
int user_fsync(struct user *user);
int user_sync(struct user *user, usec_t timeout);

/* storm_shared.c */

/* Does a deed in the shared folder, and enters in the ledger what it makes and what it gives up. */
int shared_do(struct user *user, const struct deed *deed);
/* Fails the test on an error that neither a fault nor another client's change explains. */
void shared_check_result(const struct user *user, int result);
/* The same for a call that reads. descriptor may be NULL. */
void shared_check_read(const struct user *user, const struct descriptor *descriptor, int result);

/* storm_diary.c */

/* Makes the user's folder. */
void diary_open(struct user *user);
void diary_release(struct diary *diary);
/* The folder's state, or NULL while that is in doubt. */
const struct picture *diary_present(const struct diary *diary);
/* Does a deed in the user's folder, unless the model would refuse it or is in doubt. */
int diary_do(struct user *user, const struct deed *deed);
/* The owner reads the folder, which ends any doubt. False if a fault prevents that. */
bool diary_verify(struct user *user);
/* Another client reads the folder, which must be in a state that it has had; and if that client has been connected
 * since its last sync, in none older than the server had then. */
void diary_verify_from(struct user *reader, const struct user *owner);
void diary_secure(struct diary *diary, enum safety safety);
void diary_endanger(struct diary *diary, enum safety needed);

/* storm_mishaps.c */

void mishaps_prepare(struct storm *storm, enum machine machine);
void mishap_strike(struct storm *storm);
/* Stops the machines whose disks have died under them. */
void mishaps_reap(struct storm *storm);
/* Ends the faults of a machine, and starts it if it is down. */
void mishaps_heal(struct storm *storm, enum machine machine);
