/* Turns the outcome of a request that succeeded into the kernel's answer. */
#pragma once

#include "kmod/call.h"

void reply_empty(struct call *call);
void reply_entry(struct call *call);
void reply_attributes(struct call *call);
void reply_link_text(struct call *call);
void reply_data(struct call *call);
void reply_written(struct call *call);
void reply_offset(struct call *call);
/* A value or a list of names, or its size if the caller has no room at all. */
void reply_xattr(struct call *call);

/* A listing gathers in the call, then goes out whole. */
bool reply_add_to_listing(struct request *request, const struct listed_entry *listed);
void reply_listing(struct call *call);
