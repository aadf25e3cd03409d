# SPDX-License-Identifier: GPL-2.0

obj-m := rtpart.o
rtpart-y := module/rtpart_main.o module/exports.o module/modinfo.o
rtpart-y += module/sys/helpers.o module/sys/trace_events.o module/sys/memory/helpers.o module/sys/dma/helpers.o

ccflags-y := -I$(src)/module/include -I$(src)/uapi/include
CFLAGS_module/sys/trace_events.o := -I$(src)/module/sys
CFLAGS_module/modinfo.o := -DRTPART_VERSION='$(shell sed -n 's/^version = //p' $(src)/Cargo.toml)'

include $(src)/module/compat/Kbuild.include
ifdef RTPART_BUNDLES_RUST
include $(src)/module/bundled/Kbuild.include
endif
