# SPDX-License-Identifier: GPL-2.0
# The front door. Kbuild, beside this file, is what the kernel's build system reads.

KDIR ?= /lib/modules/$(shell uname -r)/build
PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib

packaging = KDIR='$(KDIR)' DESTDIR='$(DESTDIR)' PREFIX='$(PREFIX)' LIBDIR='$(LIBDIR)' tools/packaging/install

# Tools named on the command line reach the kernel's build system.
export KERNEL_RUSTC := $(or $(KERNEL_RUSTC),$(RUSTC))
export KBUILD_ARGS := $(foreach name,CC LD V W,$(if $(filter command,$(origin $(name))),$(name)=$($(name))))

# These build for this machine or for its guests, and must not seem to do more.
native_goals := $(filter deb demo bench lint test%,$(MAKECMDGOALS))
foreign := $(CROSS_COMPILE)$(filter-out $(subst aarch64,aarch64 arm64,$(subst x86_64,x86_64 x86,$(shell uname -m))),$(ARCH))
$(if $(and $(native_goals),$(foreign)),$(error make $(native_goals) does not cross-build; leave out ARCH and CROSS_COMPILE))

.PHONY: module user wheel deb demo bench lint test test-stable test-debug test-all install install-user uninstall clean help
.NOTPARALLEL:

module: ## rtpart.ko, for the kernel built in KDIR
	@module=$$(tools/build/module '$(KDIR)') && cp "$$module" "$${module%.ko}/Module.symvers" . && echo "built rtpart.ko"

user: ## the command and the C library, in target/user
	@tools/packaging/build-user

wheel: ## the Python package, in target/wheel
	@tools/packaging/build-wheel && ls target/wheel/*.whl

deb: ## Debian packages of the module, the command and the C library, in target/deb
	@tools/setup/packages deb
	@tools/packaging/build-deb

demo: ## set up, boot a guest and run the example
	@tools/demo/run

bench: ## every published figure, beside its peers
	@tools/setup/packages debian lint
	@tools/bench/run

lint: ## formatting, clippy, shellcheck, headers and licence lines
	@tests/run-all lint

test: ## the lints, the cargo tests, the suite on Debian's real-time kernel, and two nodes
	@tests/run-all cargo suite lint

test-stable: ## the suite on Debian 13's own kernel, 6.12 without Rust, and a window that it shares with the newest
	@tests/run-all stable

test-debug: ## the suite on a kernel with KASAN and lockdep, and the main scripts that drive guests
	@tests/run-all bindings host debug

test-all: ## those with the long repeats, the sanitizers, the other kernels of Documentation/install.md, and the packages
	@RTPART_TEST_ALL=1 tests/run-all packages cargo bindings sanitizers suite lint stable host debug rt 6.12 6.18 7.0 7.2 arm64 stable-arm64

install-user: ## the command, headers and libraries, under DESTDIR and PREFIX
	@$(packaging) user

install: ## those, the module, its DKMS source, udev rule, group, unit, man pages and completions
	@$(packaging) all

uninstall: ## remove what install put there
	@$(packaging) remove

clean: ## remove what was built here; the guest kernels stay in the cache
	rm -rf target rtpart.ko Module.symvers

help:
	@sed -nE 's/^([a-z-]+):.*## /\1\t/p' Makefile | expand -t 14
