#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Large CONTIGUOUS partitions in a fresh guest of 1 GiB.
exec "$(dirname "$0")/../../tools/vm" --kernel rt --arch x86_64 --memory 1G --with special_guest -- special_guest "large RAM:"
