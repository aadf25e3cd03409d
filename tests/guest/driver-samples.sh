#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2317
# The programs and the driver in samples/.
# shellcheck source=../tap.sh
. "$(dirname "$0")/tap.sh"

start_consumer() {
	sampler_consumer 1000000000 &
	until rtpart info rtpart-sampler | grep "^reader .*\[$!\]"; do kill -0 $! || return; done
}

a_hung_consumer_holds_nobody_up() {
	start_consumer || return
	kill -STOP $!
	gives 0 "^500 frames intact" sampler_consumer 500 && gives 0 ' [0-9]{3,} missed' rtpart info rtpart-sampler
	status=$?
	kill -KILL $!
	wait
	return "$status"
}

unloads_under_a_consumer() {
	start_consumer && rmmod rtpart_sampler && ! wait $! && gives 3 NAME_NOT_FOUND rtpart ident rtpart-sampler
}

check "the RTOS port runs" prints "3000 readings through 16 blocks add up to 1501500" rtos_port
check "the consumer says what it lacks" gives 1 "is rtpart_sampler.ko loaded" sampler_consumer
check "the sample driver loads" insmod "$RTPART_TEST_MODULES/rtpart_sampler.ko"
check "frames from a hard interrupt arrive intact" gives 0 "^500 frames intact" sampler_consumer 500
check "a hung consumer holds nobody up" a_hung_consumer_holds_nobody_up
check "killed, it leaves its seat" gives 0 '^readers +0 of 4' rtpart info rtpart-sampler
check "the sample driver unloads under a consumer, and leaves nothing" unloads_under_a_consumer
finish
