# SPDX-License-Identifier: GPL-2.0
# The suite as a kselftest collection, for a target of your own. See Documentation/testing.md.
#
#   make -C tests KDIR=<kernel build dir> [ARCH=arm64] [run_tests | install INSTALL_PATH=<dir>]

KDIR ?= /lib/modules/$(shell uname -r)/build
KSRC ?= $(or $(realpath $(KDIR)/source),$(KDIR))
ARCH ?= $(subst aarch64,arm64,$(shell uname -m))
OUTPUT ?= $(abspath ../target/kselftest/$(ARCH))

lib.mk := $(KSRC)/tools/testing/selftests/lib.mk
$(if $(wildcard $(lib.mk)),,$(error $(lib.mk) is missing; give KSRC=<kernel source tree>))

catalog = $(shell bash -c 'top=$(abspath ..); . ../tools/build/catalog.sh; read_catalog $(ARCH); echo "$${$(1)[@]}"')
tests := $(call catalog,guest_tests)
helpers := rtpart $(call catalog,helpers)
shared := tap.sh $(addprefix ../tools/guest/root/sbin/,load-rtpart on-one-cpu) $(wildcard guest/lib/*)

TEST_GEN_PROGS := $(notdir $(tests))
TEST_GEN_FILES := $(helpers) rtpart.ko $(notdir $(shared)) settings
OVERRIDE_TARGETS := 1

include $(lib.mk)

# The scripts know what is stale.
$(TEST_GEN_PROGS) $(TEST_GEN_FILES): build ;

.PHONY: build
build:
	@mkdir -p $(OUTPUT)
	@files=$$(../tools/build/module $(KDIR) && ../tools/build/programs $(ARCH) $(KDIR) $(tests) $(helpers)) && \
		cp $$files $(shared) $(OUTPUT)
	@echo timeout=600 >$(OUTPUT)/settings

run_tests: export PATH := $(OUTPUT):$(PATH)
run_tests: export RTPART_TEST_MODULES := $(OUTPUT)
