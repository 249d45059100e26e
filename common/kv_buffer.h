/* Changes held in memory on top of another view, which they hide but do not touch. */
#pragma once

#include "common/kv.h"

struct kv_buffer;

/* With no base, it is a plain ordered map. It does not own its base. */
struct kv_buffer *kv_buffer_new(struct kv *base);
/* Accepts NULL. */
void kv_buffer_free(struct kv_buffer *buffer);
DEFINE_CLEANUP(struct kv_buffer *, kv_buffer_free)

/* Reading through it changes nothing in the buffer. Putting never fails. */
struct kv *kv_buffer_view(struct kv_buffer *buffer);
/* The new base must hold what the old one did, or that with this buffer's changes. */
void kv_buffer_set_base(struct kv_buffer *buffer, struct kv *base);
/* The memory that its changes take; 0 if there are none. */
size_t kv_buffer_size(const struct kv_buffer *buffer);
/* Makes its changes in target, in key order. Does not read the base, so another thread may do this while the buffer's
 * own thread only reads. */
int kv_buffer_apply(const struct kv_buffer *buffer, struct kv *target);
void kv_buffer_clear(struct kv_buffer *buffer);
