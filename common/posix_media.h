/* Real folders as the media of cache devices. */
#pragma once

#include "common/media.h"

struct media *posix_media(void);
