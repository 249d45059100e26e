/* A medium in memory that knows what has been synced, and misbehaves on request. It needs no scheduler. */
#pragma once

#include "common/clock.h"
#include "common/disk.h"

struct virtual_disk;

struct virtual_disk *virtual_disk_new(uint64_t seed);
/* With all that it holds, synced or not, and its capacity; with no planned fault, and counters at zero. */
struct virtual_disk *virtual_disk_copy(const struct virtual_disk *disk, uint64_t seed);
/* Fails the test if anything on it is still open. */
void virtual_disk_free(struct virtual_disk *disk);
DEFINE_CLEANUP(struct virtual_disk *, virtual_disk_free)

/* A process's access to it, which ends with disk_close(). Several may be open. */
struct disk *virtual_disk_open(struct virtual_disk *disk);
/* Whether it or a file of it is, so that it could not be unmounted. */
bool virtual_disk_is_open(const struct virtual_disk *disk);

/* The processes die. All that is open fails every call with -EIO from now on, and must still be closed. What was
 * written is kept, but is no more synced than it was. The disk may be opened again at once. */
void virtual_disk_crash(struct virtual_disk *disk);
/* A crash after which only synced data and names are sure to be there. Each other block is kept, torn, or lost (which
 * leaves zeros if the file's new size survives), and each other change of a name is kept or lost, by the seed. */
void virtual_disk_power_cut(struct virtual_disk *disk);

/* Stands for the id that a machine's kernel draws when it starts: a power cut changes it, and a copy has its own. */
uint64_t virtual_disk_boot_id(const struct virtual_disk *disk);

/* A step is a call that changes or syncs something: a write, a truncation, a sync, a change of names, or the commit of
 * a writer. These plan a fault for the nth step from now, counted from 1, in place of any earlier plan; 0 plans none.
 * The step fails, though any part of it may have happened. */
void virtual_disk_power_cut_at(struct virtual_disk *disk, uint64_t n);
void virtual_disk_crash_at(struct virtual_disk *disk, uint64_t n);
void virtual_disk_fail_at(struct virtual_disk *disk, uint64_t n, int error);
/* Whether the planned fault has happened; a sweep ends when it no longer does. */
bool virtual_disk_fault_struck(const struct virtual_disk *disk);

/* Every step, or every read of a file or a store, fails with this negative errno and has no effect; 0 ends that. */
void virtual_disk_fail_writes(struct virtual_disk *disk, int error);
void virtual_disk_fail_reads(struct virtual_disk *disk, int error);
/* One in odds of the reads of a file succeeds with wrong bytes; 0, as at first, for none. */
void virtual_disk_garble_reads(struct virtual_disk *disk, unsigned odds);
/* Each call on a file or a folder whose path starts so takes this long; USEC_NEVER hangs, and 0 ends that. A call that
 * is waiting goes on at a change, or a crash. start is borrowed. Needs virtual_loop_let_jobs_wait(). */
void virtual_disk_slow_down(struct virtual_disk *disk, const char *start, usec_t delay);
/* One in odds of the commits of a writer asks to be run again; 0, as at first, for none. */
void virtual_disk_set_retry_odds(struct virtual_disk *disk, unsigned odds);
/* Beyond it, a write is cut short and gives -ENOSPC, as does a commit that needs more room. At first, 64 GiB. */
void virtual_disk_set_capacity(struct virtual_disk *disk, uint64_t bytes);

/* Inverts one byte of a file, durably. -ENOENT, or -ENODATA beyond its end. */
int virtual_disk_flip(struct virtual_disk *disk, const char *path, uint64_t offset);
/* The same for any byte of any file in a folder, if there is one. */
void virtual_disk_flip_any(struct virtual_disk *disk, const char *folder);
/* The blocks of a file that hold these bytes give -EIO to a read, and to a write or truncation that changes only a part
 * of one. That ends after so many reads, unless that is 0, or once they are replaced. A file has one such stretch, and
 * a copy of the disk has none. */
void virtual_disk_spoil(struct virtual_disk *disk, const char *path, uint64_t offset, uint64_t size, unsigned reads);
/* Durably removes what has this path, and all below it. */
void virtual_disk_wipe(struct virtual_disk *disk, const char *path);
/* Opening the store gives -EUCLEAN until it is removed. -ENOENT. */
int virtual_disk_damage_store(struct virtual_disk *disk, const char *path);

struct virtual_disk_counters {
        uint64_t steps;
        uint64_t reads, read_bytes; /* of files */
        uint64_t found_bytes;       /* of the values that stores have returned */
        uint64_t writes, written_bytes;
        uint64_t syncs; /* of files and folders, and durable commits */
        uint64_t commits;
        uint64_t store_openings;
        uint64_t used;       /* bytes, now */
        uint64_t open_files; /* now; stores too */
};

struct virtual_disk_counters virtual_disk_counters(const struct virtual_disk *disk);
