/* A user at one client who makes random calls, each on the model too, and fails the test where the two differ. */
#pragma once

#include "tests/sim/comparison.h"

#define OPEN_FILES_MAX 4

struct actor {
        struct sim *sim;
        struct model *model;
        struct chance *chance;
        enum machine client;
        struct twin open_files[OPEN_FILES_MAX]; /* with no handle where there is none */
};

void actor_act(struct actor *actor);
void actor_close_files(struct actor *actor);

/* For the files that make up the actor. */

/* Shows what is about to happen, if VERBOSE is set. */
__attribute__((format(printf, 2, 3))) void actor_say(const struct actor *actor, const char *format, ...);
/* A call that changes something is made between these two. */
struct caller actor_begin(const struct actor *actor);
const struct caller *actor_end(const struct actor *actor, struct caller *caller);

/* Mostly of something that exists; of a name in a folder that exists. The caller frees them. */
char *actor_pick_old_path(struct actor *actor);
char *actor_pick_new_path(struct actor *actor);
uint32_t actor_pick_id(struct actor *actor);

void actor_change_names(struct actor *actor);
void actor_use_object(struct actor *actor, const struct twin *twin);
