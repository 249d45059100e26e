/* A stack of its own for one function at a time, so that it can stop half way and go on later, as a thread does that
 * waits for a medium. Only one runs at any instant, so a simulation stays repeatable. */
#pragma once

#include <stdbool.h>

struct fiber;

struct fiber *fiber_new(void);
/* Not while its function is under way. Accepts NULL. */
void fiber_free(struct fiber *fiber);

/* Both return when the function has, with true, or when it has yielded. Not from inside a fiber. */
bool fiber_start(struct fiber *fiber, void (*function)(void *context), void *context);
bool fiber_resume(struct fiber *fiber);

/* From inside its function. */
void fiber_yield(struct fiber *fiber);
