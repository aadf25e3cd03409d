# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# Builds a copy of the samples in the current directory, as their users would, and runs them against each other.

strictly() { CFLAGS='-O2 -Wall -Wextra -Werror' CXXFLAGS='-O2 -Wall -Wextra -Werror' "$@"; }

copy_samples() { cp -rT "$top/samples" 'my samples'; }

# Usage: with_cmake OPTION... It and with_meson leave their programs in cmake/ and meson/.
with_cmake() { copy_samples && strictly cmake -S 'my samples' -B cmake "$@" && cmake --build cmake; }
with_meson() { copy_samples && strictly meson setup meson 'my samples' && meson compile -C meson; }

# Usage: with_pip PACKAGE. Installs it in a new environment, venv/.
with_pip() { rm -rf venv && /usr/bin/python3 -m venv venv && venv/bin/pip install --quiet --disable-pip-version-check "$1"; }

# Usage: all_feed_all PUBLISHER... Each is a path, in which "read" in the place of "publish" gives a reader.
all_feed_all() { "$top/tools/vm" --arch x86_64 --exec "$top/tests/host/lib/feed-readers" "$@"; }
