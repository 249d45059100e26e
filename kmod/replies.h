/* Turns the outcome of a request that succeeded into the kernel's answer. */
#pragma once

#include "kmod/upcall.h"

void reply_empty(struct upcall *call);
void reply_entry(struct upcall *call);
void reply_attributes(struct upcall *call);
void reply_link_text(struct upcall *call);
void reply_data(struct upcall *call);
void reply_written(struct upcall *call);
void reply_copied(struct upcall *call);
void reply_offset(struct upcall *call);
/* A value or a list of names, or its size if the caller has no room at all. */
void reply_xattr(struct upcall *call);

/* A listing gathers in the call, then goes out whole. */
bool reply_add_to_listing(struct request *request, const struct listed_entry *listed);
void reply_listing(struct upcall *call);
