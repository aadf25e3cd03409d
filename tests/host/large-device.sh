#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A partition of 5 GiB in a device's memory, which is a sparse file here.
exec "$(dirname "$0")/../../tools/vm" --bar-size 8G --with special_guest -- special_guest "large device:"
