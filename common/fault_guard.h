/* Turns a fault into an error, for code that walks a mapped file which may be damaged or cut short. */
#pragma once

#include <stdbool.h>

/* Takes over SIGBUS, SIGSEGV and SIGFPE for the process, unless it has them already. A fault outside a guarded call
 * goes to the handler that was there before. One thread at a time. */
void fault_guard_install(void);

/* Calls body, and returns true with its result; or false if a fault cut it short. Nothing that body held at that moment
 * is released. Makes no system call. Safe on any thread. */
bool fault_guard_run(int (*body)(void *context), void *context, int *ret);

/* Cuts the guarded call short as a fault would. Returns only if there is none on this thread. */
void fault_guard_escape(void);
