# SPDX-License-Identifier: GPL-2.0
# The front door. Kbuild, beside this file, is what the kernel's build system reads.

KDIR ?= /lib/modules/$(shell uname -r)/build
PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib

packaging = KDIR='$(KDIR)' DESTDIR='$(DESTDIR)' PREFIX='$(PREFIX)' LIBDIR='$(LIBDIR)' tools/packaging/install

# Tools named on the command line reach the kernel's build system.
export KERNEL_RUSTC := $(or $(KERNEL_RUSTC),$(RUSTC))
export KBUILD_ARGS := $(foreach name,CC LD V W,$(if $(filter command,$(origin $(name))),$(name)=$($(name))))

.PHONY: module user deb demo bench lint test test-all install install-user uninstall clean help
.NOTPARALLEL:

module: ## rtpart.ko, for the kernel built in KDIR
	@module=$$(tools/build/module '$(KDIR)') && cp "$$module" rtpart.ko && echo "built rtpart.ko"

user: ## the command and the C library, in target/user
	@tools/packaging/build-user

deb: ## Debian packages of all that, in target/deb
	@tools/setup/packages deb
	@tools/packaging/build-deb

demo: ## set up, boot a guest and run the example
	@tools/demo/run

bench: ## every published figure, beside its peers
	@tools/setup/packages bench
	@tools/bench/run

lint: ## formatting, clippy, shellcheck, headers and licence lines
	@tests/run-all lint

test: ## the lints, the host's tests, and the suite on the real-time and debug kernels
	@tests/run-all lint cargo rt debug host

test-all: ## all that with the long repeats, the suite on Linux 7.2, arm64 and Debian's kernel, and the packages
	@RTPART_TEST_ALL=1 tests/run-all lint cargo rt debug debian 7.2 arm64 host

install-user: ## the command, headers and libraries, under DESTDIR and PREFIX
	@$(packaging) user

install: ## those, the module, its DKMS source, udev rule, group, unit, man pages and completions
	@$(packaging) all

uninstall: ## remove what install put there
	@$(packaging) remove

clean: ## remove what was built here; the guest kernels stay in the cache
	rm -rf target rtpart.ko

help:
	@sed -nE 's/^([a-z-]+):.*## /\1\t/p' Makefile | expand -t 14
