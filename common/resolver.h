/* Turns a host's name into its numeric addresses. */
#pragma once

#include "common/address.h"
#include "common/event_loop.h"

#define RESOLVED_ADDRESSES_MAX 8

/* Numeric and distinct, in the system's order of preference. Empty if the name does not resolve. */
struct resolution {
        struct address addresses[RESOLVED_ADDRESSES_MAX];
        size_t count;
};

/* Never blocks. False if the host is a name, and so needs one of the other two. */
bool resolve_numeric(const struct address *address, struct resolution *ret);
/* May block for as long as the name servers take. */
void resolve_blocking(const struct address *address, struct resolution *ret);

/* A look-up cannot be interrupted, so it runs on a thread of its own that nobody waits for. Loop thread only. */
struct lookup;

/* done is called once, on the loop, and may free the look-up; the resolution is borrowed until it does. */
int lookup_start(struct event_loop *events, const struct address *address,
                 void (*done)(void *context, const struct resolution *resolution), void *context, struct lookup **ret);
/* Returns at once, also before done, which is then never called. Accepts NULL. */
void lookup_free(struct lookup *lookup);
DEFINE_CLEANUP(struct lookup *, lookup_free)
