/* Files by path, for tests that read as stories. Whatever goes wrong fails the test. */
#pragma once

#include "tests/sim/seeds.h"
#include "tests/sim/sim.h"
#include "tests/support/test.h"

#define STORY_SEEDS 4

/* Defines a test whose body runs on several seeds, each time with a fresh sim that DESKTOP and LAPTOP have joined. */
#define STORY(name) STORY_ON(STORY_SEEDS, name)
/* On fewer, for one that moves much data. */
#define STORY_ON(seeds, name)                                                                                          \
        static void name##_body(struct sim *sim);                                                                      \
        static void name##_on(uint64_t seed) {                                                                         \
                CLEANUP(sim_free) struct sim *sim = sim_new(seed);                                                     \
                sim_join(sim, DESKTOP);                                                                                \
                sim_join(sim, LAPTOP);                                                                                 \
                name##_body(sim);                                                                                      \
        }                                                                                                              \
        TEST(name) {                                                                                                   \
                seeds_run(name##_on, seeds);                                                                           \
        }                                                                                                              \
        static void name##_body(struct sim *sim)

/* Bytes that no two calls share. */
struct payload *sim_noise(struct sim *sim, size_t size);

struct handle *sim_open(struct sim *sim, enum machine client, const char *path);
int sim_try_create(struct sim *sim, enum machine client, const char *path, mode_t mode);
void sim_make_folder(struct sim *sim, enum machine client, const char *path);
/* Both create the file, or empty it first. */
void sim_write(struct sim *sim, enum machine client, const char *path, const char *text);
void sim_write_bytes(struct sim *sim, enum machine client, const char *path, struct bytes data);
void sim_append(struct sim *sim, enum machine client, const char *path, const char *text);
void sim_rename(struct sim *sim, enum machine client, const char *from, const char *to);
void sim_unlink(struct sim *sim, enum machine client, const char *path);
/* Makes the journal safe from a power cut. */
void sim_fsync(struct sim *sim, enum machine client);
/* The one name in the root that starts with prefix. The caller frees it. */
char *sim_find(struct sim *sim, enum machine client, const char *prefix);

/* Makes a folder of so many files, named by their numbers. Each has the content that its path and size stand for. */
void sim_write_files(struct sim *sim, enum machine client, const char *folder, unsigned count, size_t size);
void assert_reads_files(struct sim *sim, enum machine client, const char *folder, unsigned count, size_t size);
/* One of them. Gives the time that it took. */
usec_t assert_reads_file(struct sim *sim, enum machine client, const char *folder, unsigned number, size_t size);

void sim_set_offline(struct sim *sim, enum machine client, bool offline);

void write_at(struct handle *file, uint64_t offset, struct bytes data);

void assert_holds(struct handle *file, struct bytes expected);
void assert_reads(struct sim *sim, enum machine client, const char *path, const char *text);
void assert_reads_bytes(struct sim *sim, enum machine client, const char *path, struct bytes expected);
void assert_absent(struct sim *sim, enum machine client, const char *path);
/* names is sorted, with a space between two. */
void assert_lists(struct sim *sim, enum machine client, const char *folder, const char *names);
