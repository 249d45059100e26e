# `make help` lists the targets. Everything that is built goes under $(BUILD).

BUILD ?= build
MOUNT ?= ~/BlueFS
JOBS ?= $(shell nproc)
CFLAGS ?= -O2 -g

# In link order: each uses only those after it.
LAYERS := cli kmod daemon devices server common
LIBRARIES := fuse3 libzmq lmdb libconfig libuv libcrypto libsodium libxxhash jansson libsystemd libudev mount \
	libnl-genl-3.0 libzstd
HEADER_LIBRARIES := uthash.h bsd/sys/tree.h

PACKAGES := gcc python3 libc6-dev pkgconf fuse3 libfuse3-dev libzmq3-dev liblmdb-dev libconfig-dev libuv1-dev libssl-dev \
	libsodium-dev libxxhash-dev libjansson-dev uthash-dev libbsd-dev libsystemd-dev libudev-dev libmount-dev \
	libnl-genl-3-dev libzstd-dev
STICK_PACKAGES := mount e2fsprogs
TEST_PACKAGES := libcmocka-dev python3 iproute2 dbus-daemon dbus-session-bus-common $(STICK_PACKAGES) exfatprogs \
	exfat-fuse dosfstools fusefat umockdev systemd man-db zsh fish
PEER_PACKAGES := sshfs rclone openssh-server openssh-client git
LINT_PACKAGES := clang-format clang-tidy shellcheck flake8 mypy

# Asked for at first use, and not before: on a fresh machine, pkg-config comes with `make deps`.
LIBRARY_CFLAGS = $(eval LIBRARY_CFLAGS := $$(shell pkg-config --cflags $(LIBRARIES) 2>/dev/null))$(LIBRARY_CFLAGS)
LIBRARY_LIBS = $(eval LIBRARY_LIBS := $$(shell pkg-config --libs $(LIBRARIES) 2>/dev/null))$(LIBRARY_LIBS)

WARNINGS := -Wall -Wextra -Werror -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wformat=2 -Wvla -Wundef \
	-Wwrite-strings -Wno-missing-field-initializers
LANGUAGE = -std=gnu11 -I. -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -pthread $(patsubst -I%,-isystem %,$(LIBRARY_CFLAGS))
ALL_CFLAGS = $(LANGUAGE) $(WARNINGS) $(CPPFLAGS) $(CFLAGS)
ALL_LIBS = -pthread -Wl,--as-needed $(LIBRARY_LIBS) -lm $(LDLIBS)

FOLDERS := $(LAYERS) tests/support tests/sim tests/unit tests/mount experiments bench
SOURCES := $(wildcard $(FOLDERS:%=%/*.c))
HEADERS := $(wildcard $(FOLDERS:%=%/*.h))
TEST_SOURCES := $(wildcard tests/sim/test_*.c tests/unit/test_*.c)
TEST_PROGRAMS := $(TEST_SOURCES:%.c=$(BUILD)/%)
MAIN_SOURCES := cli/main.c experiments/main.c

ARCHIVES := $(LAYERS:%=$(BUILD)/%.a)
TEST_ARCHIVES := $(BUILD)/tests/sim.a $(BUILD)/tests/support.a

# Each is named after the arguments of the program that makes it. The longest come first.
MEASURE := $(BUILD)/experiments/measure
PARTS := $(addprefix 1-portable-paper-,purcell messiaen robin berlioz) 1-portable-nvme-berlioz \
	$(foreach seed,1 2 3,$(seed)-ablation-paper $(seed)-energy-nvme $(seed)-energy-hdd) \
	1-masking-paper 1-masking-nvme 1-masking-hdd 1-traces
MEASUREMENTS := $(PARTS:%=$(BUILD)/experiments/%.tsv)

members = $(patsubst %.c,$(BUILD)/%.o,$(filter-out $(MAIN_SOURCES) $(TEST_SOURCES),$(wildcard $(1)/*.c)))
quoted = '$(subst ','\'',$(1))'
# Flags for a make within this one: a job for each core, unless the caller has chosen.
PARALLEL = --no-print-directory $(if $(filter -j%,$(MAKEFLAGS)),,-j$(JOBS))
step = @$(if $(V),,printf '%-6s %s\n' $(1) $(2);)$(if $(V),set -x;) mkdir -p $(@D);

.PHONY: all run deps test test-programs soak experiments sanitize coverage format lint linters clean help FORCE
.PHONY: bench bench-counts bench-docs bench-scale bench-sticks bench-programs
.DELETE_ON_ERROR:
.SECONDARY:
.SECONDEXPANSION:
MAKEFLAGS += --no-builtin-rules

all: $(BUILD)/bluefs ## build build/bluefs; V=1 shows the commands

run: export BLUEFS_MOUNT = $(value MOUNT)
run: deps ## install what is missing, build, and mount a volume on ~/BlueFS, or on MOUNT=
	@$(MAKE) $(PARALLEL) all
	@case "$$BLUEFS_MOUNT" in '~/'*) BLUEFS_MOUNT="$$HOME/$${BLUEFS_MOUNT#'~/'}" ;; -*) BLUEFS_MOUNT="./$$BLUEFS_MOUNT" ;; esac; \
		$(BUILD)/bluefs up "$$BLUEFS_MOUNT"

deps: ## install the Debian packages that building and mounting need, if any are missing
	@tools/install-packages $(PACKAGES)

test: ## install what is missing, build, and run all tests, or those that match ONLY=
	@tools/install-packages $(PACKAGES) $(TEST_PACKAGES)
	@$(MAKE) $(PARALLEL) test-programs
	@tests/run --build $(BUILD) --jobs $(JOBS) $(ONLY)

test-programs: $(BUILD)/bluefs $(BUILD)/bluefs.1 $(BUILD)/bench/shaper $(TEST_PROGRAMS)

SANITIZERS := -O1 -g -fno-omit-frame-pointer -fsanitize=address,undefined -fno-sanitize-recover=all
sanitize: ## run the same tests under ASan and UBSan
	@$(MAKE) --no-print-directory test BUILD=$(BUILD)/sanitize CFLAGS='$(SANITIZERS)'

coverage: ## run the same tests, and report the lines that they reach
	@tools/install-packages gcovr
	@rm -f $(FOLDERS:%=$(BUILD)/coverage/%/*.gcda)
	@$(MAKE) --no-print-directory test BUILD=$(BUILD)/coverage CFLAGS='-O0 -g --coverage -fprofile-update=atomic'
	@mkdir -p $(BUILD)/coverage/report
	@gcovr --root . --exclude tests/ --html-details $(BUILD)/coverage/report/index.html --txt - $(BUILD)/coverage
	@echo 'Line by line: $(BUILD)/coverage/report/index.html'

SEEDS ?= 20000
soak: ## run the simulator's random tests on 20,000 seeds, or on SEEDS=
	@tools/install-packages $(PACKAGES) $(TEST_PACKAGES)
	@$(MAKE) $(PARALLEL) $(BUILD)/tests/sim/test_random $(BUILD)/tests/sim/test_storm
	@tests/run --build $(BUILD) --jobs $(JOBS) --soak $(SEEDS)

bench: bench-programs ## time BlueFS beside the local disk, sshfs and rclone, as root; BENCH=--help lists the options
	@tools/install-packages $(PEER_PACKAGES)
	@BUILD=$(BUILD) bench/compare $(BENCH)

bench-counts: bench-programs ## count FUSE requests, system calls and round trips for each file, as root
	@tools/install-packages strace
	@BUILD=$(BUILD) bench/counts $(BENCH)

bench-docs: ## put the figures that bench, bench-counts and bench-scale have saved into the docs
	@BUILD=$(BUILD) bench/summarize --publish

bench-scale: bench-programs ## measure the daemon's memory with a million files, 500 readers and more, as root
	@BUILD=$(BUILD) bench/scale $(BENCH)

.PHONY: bench-clients
bench-clients: bench-programs ## measure what 1,000 connected clients cost a server, as root
	@$(MAKE) $(PARALLEL) $(BUILD)/bench/crowd
	@BUILD=$(BUILD) bench/clients $(BENCH)

bench-sticks: bench-programs ## time attaching a stick and reading from it, as root
	@BUILD=$(BUILD) bench/sticks $(BENCH)

bench-programs:
	@tools/install-packages $(PACKAGES) $(STICK_PACKAGES) python3
	@$(MAKE) $(PARALLEL) all $(BUILD)/bench/shaper

experiments: ## repeat the paper's experiments in the simulator; tables and plots go to build/experiments/report
	@tools/install-packages $(PACKAGES) libcmocka-dev python3
	@$(MAKE) $(PARALLEL) $(MEASUREMENTS)
	@experiments/report --into $(BUILD)/experiments/report $(MEASUREMENTS)

format: ## format all C code
	clang-format -i $(SOURCES) $(HEADERS)

lint: ## run clang-format, clang-tidy, shellcheck, flake8, mypy and the check on includes
	@tools/install-packages $(PACKAGES) $(TEST_PACKAGES) $(LINT_PACKAGES)
	@$(MAKE) $(PARALLEL) --keep-going --output-sync linters

compile_commands.json: $(BUILD)/compile_commands.json ## tell editors how each file is compiled
	@ln -sf $< $@

clean: ## remove all that was built
	rm -rf $(BUILD) compile_commands.json

help: ## list these targets
	@sed -n 's/^\([a-z_.-]*\):.* ## /\1|/p' Makefile packaging/install.mk | awk -F'|' '{ printf "make %-22s %s\n", $$1, $$2 }'

include packaging/install.mk

# Building

$(BUILD)/bluefs: $(BUILD)/cli/main.o $(ARCHIVES)
	$(call step,LINK,$@) $(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(ALL_LIBS)

$(TEST_PROGRAMS): %: %.o $(TEST_ARCHIVES) $(ARCHIVES)
	$(call step,LINK,$@) $(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ -lcmocka $(ALL_LIBS)

$(MEASURE): $(BUILD)/experiments/main.o $(BUILD)/experiments.a $(TEST_ARCHIVES) $(ARCHIVES)
	$(call step,LINK,$@) $(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ -lcmocka $(ALL_LIBS)

$(BUILD)/bench/shaper: $(BUILD)/bench/shaper.o $(BUILD)/common.a
	$(call step,LINK,$@) $(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(ALL_LIBS)

$(BUILD)/bench/crowd: $(BUILD)/bench/crowd.o $(BUILD)/tests/support/crowd.o $(ARCHIVES)
	$(call step,LINK,$@) $(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(ALL_LIBS)

$(MEASUREMENTS): $(BUILD)/experiments/%.tsv: $(MEASURE)
	$(call step,RUN,$*) $(MEASURE) $(subst -, ,$*) >$@

# The folder is a prerequisite so that a source which was removed leaves the archive too.
$(ARCHIVES) $(TEST_ARCHIVES) $(BUILD)/experiments.a: $(BUILD)/%.a: $$(call members,$$*) $$(wildcard $$*/.)
	$(call step,AR,$@) rm -f $@; $(AR) rcs $@ $(filter %.o,$^)

$(BUILD)/%.o: %.c $(BUILD)/flags
	$(call step,CC,$<) $(CC) $(ALL_CFLAGS) -MMD -MP -c -o $@ $<

$(BUILD)/devices/profile.o: $(wildcard etc/profiles/*.conf)

# Rewritten only when it would differ, so that other flags rebuild everything and the same flags nothing.
FLAGS = $(call quoted,$(CC) $(ALL_CFLAGS) $(LDFLAGS) $(ALL_LIBS))
$(BUILD)/flags: FORCE
	@pkg-config --exists $(LIBRARIES) 2>/dev/null && \
		$(CC) $(CPPFLAGS) $(HEADER_LIBRARIES:%=-include %) -E -x c /dev/null >/dev/null 2>&1 || \
		{ echo 'The compiler or a library is missing: run `make deps`.' >&2; exit 1; }
	@mkdir -p $(@D)
	@printf '%s\n' $(FLAGS) | cmp -s - $@ || printf '%s\n' $(FLAGS) >$@

$(BUILD)/compile_commands.json: $(BUILD)/flags $(wildcard $(FOLDERS:%=%/.))
	@tools/compile-commands $(SOURCES) -- $(CC) $(ALL_CFLAGS) >$@

# Linting

scripts = $(shell grep -rlIs '^#!.*$(1)' .ci tools tests bench experiments)
PYTHON_FILES = $(sort $(call scripts,python3) $(wildcard tools/*.py bench/*.py experiments/*.py tests/*.py tests/*/*.py))

.PHONY: lint-format lint-includes lint-shell lint-python
linters: lint-format lint-includes lint-shell lint-python $(SOURCES:%.c=$(BUILD)/lint/%.tidy)

lint-format:
	@clang-format --dry-run --Werror $(SOURCES) $(HEADERS)

lint-includes:
	@tools/check-includes $(SOURCES) $(HEADERS)

lint-shell:
	@shellcheck $(call scripts,sh$$) etc/completions/bluefs.bash

lint-python:
	@flake8 $(PYTHON_FILES)
	@mypy --strict --scripts-are-modules --no-error-summary --cache-dir $(BUILD)/lint/mypy \
		$(filter-out tests/%,$(PYTHON_FILES))

$(BUILD)/lint/%.tidy: %.c .clang-tidy $(wildcard tests/.clang-tidy) $(BUILD)/flags
	$(call step,TIDY,$<) $(CC) $(LANGUAGE) -MM -MP -MT $@ -MF $(@:.tidy=.d) $<
	@clang-tidy --quiet $< -- $(LANGUAGE) -fno-caret-diagnostics
	@touch $@

-include $(wildcard $(SOURCES:%.c=$(BUILD)/%.d) $(SOURCES:%.c=$(BUILD)/lint/%.d))
