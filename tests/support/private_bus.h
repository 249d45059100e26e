/* A message bus of a test's own, which stands in for the system's in this process. */
#pragma once

#include <sys/types.h>

/* Its socket is in folder. Returns once it listens. */
pid_t private_bus_start(const char *folder);
void private_bus_stop(pid_t bus);
