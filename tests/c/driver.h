/* SPDX-License-Identifier: GPL-2.0 */
/* For the programs that work with the test module. */
#ifndef DRIVER_H
#define DRIVER_H

#include "harness.h"

#include <fcntl.h>

/* Runs one of the cases of tests/kmod. */
static inline void ask_driver(const char *name, unsigned long long argument)
{
	char file[128];
	int descriptor;

	snprintf(file, sizeof(file), "/sys/kernel/debug/rtpart_test/%s", name);
	descriptor = open(file, O_WRONLY);
	REQUIRE(dprintf(descriptor, "%llu", argument) > 0 && !close(descriptor));
}

#endif /* DRIVER_H */
