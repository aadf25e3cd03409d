#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Large CONTIGUOUS partitions in a fresh guest of 1 GiB.
# shellcheck disable=SC2016
top=$(dirname "$0")/../..

exec "$top/tools/vm" --kernel rt --arch x86_64 --memory 1G --add "$top/tests/tap.sh" -- sh -c '
	. tap.sh
	fits() { rtpart create pool --size "$1" --block-size 1M && rtpart delete pool; }
	check "512 MiB, for which no aligned range is free" fits 512M
	check "256 MiB" fits 256M
	check "all of RAM is refused" gives 7 "no contiguous RAM" rtpart create pool --size 1G --block-size 1M
	finish'
