#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Kills on each path, more than the debug kernel has time for.
kills=1,000
[ -z "${RTPART_TEST_ALL:-}" ] || kills=10,000
exec "$(dirname "$0")/../../tools/vm" --kernel rt --timeout 1700 --with special_guest -- special_guest "many kills: $kills"
