BUILD ?= build
LIBRARIES := fuse3 libzmq lmdb libconfig libuv libcrypto libsodium libxxhash jansson
LAYERS := kmod daemon devices server common

CFLAGS ?= -O2 -g
WARNINGS := -Wall -Wextra -Werror -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wformat=2 -Wvla -Wundef \
	-Wwrite-strings -Wno-missing-field-initializers
ALL_CFLAGS = -std=gnu11 -I. -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -pthread $(WARNINGS) \
	$(patsubst -I%,-isystem %,$(shell pkg-config --cflags $(LIBRARIES))) $(CPPFLAGS) $(CFLAGS)
ALL_LIBS = -pthread -Wl,--as-needed $(shell pkg-config --libs $(LIBRARIES)) -lm

objects = $(patsubst %.c,$(BUILD)/%.o,$(wildcard $(1)/*.c))
ARCHIVES := $(LAYERS:%=$(BUILD)/lib%.a)

$(BUILD)/bluefs: $(call objects,cli) $(ARCHIVES)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(ALL_LIBS)

.SECONDEXPANSION:
$(BUILD)/lib%.a: $$(call objects,$$*)
	@rm -f $@
	$(AR) rcs $@ $^

$(BUILD)/%.o: %.c
	@mkdir -p $(@D)
	$(CC) $(ALL_CFLAGS) -MMD -MP -c -o $@ $<

.SECONDARY:
-include $(wildcard $(BUILD)/*/*.d $(BUILD)/*/*/*.d)
