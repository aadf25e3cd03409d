# SPDX-License-Identifier: GPL-2.0 OR MIT
# For the Kbuild file of a driver that uses rtpart: finds the headers, and the symbols of the installed module.

rtpart_top := $(realpath $(dir $(lastword $(MAKEFILE_LIST)))..)
DKMS_TREE ?= /var/lib/dkms
rtpart_by_dkms := $(DKMS_TREE)/$(subst rtpart-,rtpart/,$(notdir $(rtpart_top)))/$(KERNELRELEASE)/*/module/Module.symvers

ccflags-y += -I$(rtpart_top)/module/include -I$(rtpart_top)/uapi/include
KBUILD_EXTRA_SYMBOLS += $(firstword $(wildcard $(rtpart_by_dkms) /lib/modules/$(KERNELRELEASE)/updates/rtpart.symvers))
