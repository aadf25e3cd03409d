#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2317
# The programs and the driver in samples/.
# shellcheck source=../tap.sh
. "$(dirname "$0")/tap.sh"

has_no_partition() { rtpart ident rtpart-sampler 2>&1 | grep NAME_NOT_FOUND; }

a_killed_consumer_leaves_nothing() {
	sampler_consumer 1000000000 &
	until rtpart ident rtpart-sampler; do kill -0 $! || return; done
	kill -KILL $!
	wait
	has_no_partition
}

check "the RTOS port runs" prints "3000 readings through 16 blocks add up to 1501500" rtos_port
check "the consumer says what it lacks" gives 1 "is rtpart_sampler.ko loaded" sampler_consumer
check "the sample driver loads" insmod "$RTPART_TEST_MODULES/rtpart_sampler.ko"
check "frames from a hard interrupt arrive intact" gives 0 "^500 frames intact" sampler_consumer 500
check "their partition goes with the consumer" has_no_partition
# Lockdep compares this with the driver's create, which its open makes under the lock of all misc devices.
check "a heap comes and goes beside it" sh -c 'rtpart create beside --blocks 1 --block-size 16K --heap beside && rtpart delete beside'
check "even one that is killed" a_killed_consumer_leaves_nothing
check "the sample driver unloads" rmmod rtpart_sampler
finish
