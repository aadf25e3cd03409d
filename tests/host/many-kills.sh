#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# 10,000 kills on each path, which would take the debug kernel too long.
exec "$(dirname "$0")/../../tools/vm" --kernel rt --timeout 1700 --with special_guest -- special_guest "many kills:"
