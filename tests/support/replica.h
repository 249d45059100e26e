/* A client reduced to what a server sees of it. It works on its own copy of a shelf's volume, which is as stale as a
 * test likes, and sends the difference. It never hears how that fared, until it pulls. Files hold short texts. */
#pragma once

#include "tests/support/shelf.h"

#define REPLICA_TEXT_SIZE_MAX 127

struct replica;

/* Has pulled. Its new objects get the ids from first_id on. */
struct replica *replica_new(struct shelf *shelf, const char *name, uint64_t first_id);
void replica_free(struct replica *replica);
DEFINE_CLEANUP(struct replica *, replica_free)

/* Forgets its own view, for the volume as it is now. */
void replica_pull(struct replica *replica);
/* Sends all that was done since the last pull or push as one transaction. Fails the test if that is refused. */
const struct applied *replica_push(struct replica *replica);

/* Each is false, and does nothing, where a file system would give an error. */
bool replica_mkdir(struct replica *replica, const char *path);
/* In place; makes the file if there is none. */
bool replica_write(struct replica *replica, const char *path, const char *text);
/* Sends only what it adds. */
bool replica_append(struct replica *replica, const char *path, const char *text);
/* Writes a new file, and renames it over path. */
bool replica_save(struct replica *replica, const char *path, const char *text);
bool replica_chmod(struct replica *replica, const char *path, unsigned permissions);
bool replica_link(struct replica *replica, const char *from, const char *to);
/* Replaces a file at to. */
bool replica_move(struct replica *replica, const char *from, const char *to);
/* With all that is below it. */
bool replica_remove(struct replica *replica, const char *path);

/* Names the object at path by another id from now on, as after hearing of a forward. */
void replica_switch_id(struct replica *replica, const char *path, struct object_id id);
/* OBJECT_NONE if there is none. */
struct object_id replica_id(struct replica *replica, const char *path);

/* Its whole view in order of path, such as "d/ d/f=text", with the time left out of conflict names. The caller frees
 * it. */
char *replica_describe(struct replica *replica);
/* The same of the volume. */
char *shelf_describe(struct shelf *shelf);
