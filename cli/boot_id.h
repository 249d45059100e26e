/* Tells one start of the machine from another. */
#pragma once

#include <stdint.h>

/* A hash of the id that the kernel drew when it started; 0 if that cannot be read. */
uint64_t boot_id(void);
