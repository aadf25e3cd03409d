#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Lockdown cannot be undone, so it has a guest to itself.
exec "$(dirname "$0")/../../tools/vm" --with special_guest -- special_guest lockdown:
