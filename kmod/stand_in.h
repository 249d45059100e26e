/* Lets a daemon that is killed end.
 *
 * A thread that is blocked in a notification outlives SIGKILL. It waits for a request to be answered, and the kernel
 * fails requests only when the last descriptor of the connection closes, which that thread holds. The stand-in is a
 * process that sleeps until the daemon's other threads are gone, and then fails each request until that one is too. */
#pragma once

#include <stddef.h>

struct stand_in;

/* Forks, so call it early, while this process is small. Logs why it failed. */
int stand_in_new(struct stand_in **ret);
/* Ends its process. Accepts NULL. */
void stand_in_free(struct stand_in *stand_in);

/* Connects it to the mount behind fd. Gives a descriptor, borrowed, of the same connection, whose being open does not
 * keep the kernel from failing the requests that were read through fd. */
int stand_in_attach(struct stand_in *stand_in, int fd);

/* Waits a moment for one request, and fails it with ENOTCONN. fd is non-blocking, and buffer fits any request. */
void stand_in_refuse_request(int fd, void *buffer, size_t size);
