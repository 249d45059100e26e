# Installing, and the Debian package. The Makefile includes this.

PREFIX ?= /usr/local
SYSTEM_UNIT_DIR ?= $(PREFIX)/lib/systemd/system
USER_UNIT_DIR ?= $(PREFIX)/share/systemd/user
UDEV_RULES_DIR ?= $(PREFIX)/lib/udev/rules.d
ZSH_DIR ?= $(PREFIX)/share/zsh/site-functions

VERSION = $(shell sed -n 's/^.define BLUEFS_VERSION "\(.*\)"/\1/p' cli/command.h)
DEB_PACKAGES := build-essential debhelper python3

# Runs $(1) MODE SOURCE FOLDER NAME for each file. A folder may have blanks in its path.
define each_installed_file
$(1) 755 $(BUILD)/bluefs $(call staged,$(PREFIX)/bin) bluefs; \
$(1) 755 tools/mount.bluefs $(call staged,$(PREFIX)/sbin) mount.bluefs; \
$(1) 644 $(BUILD)/bluefs.1 $(call staged,$(PREFIX)/share/man/man1) bluefs.1; \
$(1) 644 docs/man/bluefs.conf.5 $(call staged,$(PREFIX)/share/man/man5) bluefs.conf.5; \
$(1) 644 docs/man/mount.bluefs.8 $(call staged,$(PREFIX)/share/man/man8) mount.bluefs.8; \
$(1) 644 etc/completions/bluefs.bash $(call staged,$(PREFIX)/share/bash-completion/completions) bluefs; \
$(1) 644 etc/completions/_bluefs $(call staged,$(ZSH_DIR)) _bluefs; \
$(1) 644 etc/completions/bluefs.fish $(call staged,$(PREFIX)/share/fish/vendor_completions.d) bluefs.fish; \
$(1) 644 etc/systemd/bluefs.service.in $(call staged,$(USER_UNIT_DIR)) bluefs.service; \
$(1) 644 etc/systemd/bluefs-server.service.in $(call staged,$(SYSTEM_UNIT_DIR)) bluefs-server.service; \
$(1) 644 etc/systemd/sysusers.conf $(call staged,$(PREFIX)/lib/sysusers.d) bluefs.conf; \
$(1) 644 etc/udev/90-bluefs.rules $(call staged,$(UDEV_RULES_DIR)) 90-bluefs.rules; \
for sample in etc/*.conf etc/profiles/*.conf; do \
	$(1) 644 $$sample $(call staged,$(PREFIX)/share/bluefs)"$$(dirname "$${sample#etc}")" "$${sample##*/}"; \
done
endef

staged = $(call quoted,$(DESTDIR)$(1))
# As a word of ExecStart= that sed puts in.
unit_program = $(shell printf '"%s"' $(call quoted,$(PREFIX)/bin/bluefs) | sed 's/%/%%/g; s/[&|]/\\&/g')

.PHONY: install uninstall deb check-prefix

install: check-prefix $(BUILD)/bluefs $(BUILD)/bluefs.1 ## install under /usr/local, or PREFIX= and DESTDIR=
	@set -e; umask 022; put() { \
		mkdir -p "$$3"; \
		case $$2 in \
		*.in) sed $(call quoted,s|@PROGRAM@|$(unit_program)|) "$$2" | install -m "$$1" /dev/stdin "$$3/$$4" ;; \
		*) install -m "$$1" "$$2" "$$3/$$4" ;; \
		esac; \
	}; $(call each_installed_file,put)

uninstall: check-prefix ## remove what install put there; homes and servers' data stay
	@set -e; remove() { rm -f "$$3/$$4"; }; $(call each_installed_file,remove); \
		rmdir $(call staged,$(PREFIX)/share/bluefs/profiles) $(call staged,$(PREFIX)/share/bluefs) 2>/dev/null || :

check-prefix:
	@case $(call quoted,$(PREFIX)) in /*) ;; \
		*) echo 'PREFIX must be an absolute path; for your home, write PREFIX="$$HOME/.local".' >&2; exit 1 ;; esac

deb: ## build the Debian package, as build/bluefs_*.deb
	@tools/install-packages $(PACKAGES) $(DEB_PACKAGES)
	@tools/make-deb $(BUILD) $(VERSION)

$(BUILD)/bluefs.1: docs/man/bluefs.1.in $(BUILD)/bluefs tools/write-manual
	$(call step,MAN,$@) tools/write-manual $(BUILD)/bluefs $< >$@
