#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Outside the checkout, CMake, meson and pip take what is installed. Then every language feeds every other in a guest.
# shellcheck disable=SC2317
. "$(dirname "$0")/../../tools/setup/common.sh"
. "$top/tests/host/lib/languages.sh"
. "$top/tests/tap.sh"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work" || exit
export LD_LIBRARY_PATH=$work/moved/lib/deeper PYTHONDONTWRITEBYTECODE=1

install_and_move() {
	env -u SUDO_USER make -C "$top" install-user DESTDIR="$work/stage" PREFIX=/opt/rtpart LIBDIR=/opt/rtpart/lib/deeper &&
		cp -a stage/opt/rtpart moved
}

# Usage: finds VERSION
finds() {
	mkdir -p finder && printf '%s\n' 'cmake_minimum_required(VERSION 3.19)' 'project(finder NONE)' \
		"find_package(rtpart $1 REQUIRED)" 'find_package(rtpart)' >finder/CMakeLists.txt &&
		cmake -S finder -B finder/build -Drtpart_DIR="$work/moved/lib/deeper/cmake/rtpart"
}

# Usage: compiles LINE [OPTION]...
compiles() { echo "$1" | gcc -xc -fsyntax-only -Wall -Wextra -Werror -Imoved/include "${@:2}" -; }

# pip takes what has been committed.
from_git() {
	mkdir clone && (cd "$top" && sources . | tar -cT -) | tar -xC clone && git -C clone init -q && git -C clone add . &&
		git -C clone -c user.name=test -c user.email=test@rtpart.example commit -qm Copy &&
		with_pip "git+file://$work/clone#subdirectory=userlib/python"
}

run_samples() {
	local rust
	rust=$("$top/tools/build/programs" x86_64 none publish-frames read-frames | head -n 1) &&
		PATH=$work/venv/bin:$PATH all_feed_all "$rust" {cmake,meson}/publish_frames_{c,cpp} 'my samples/python/publish_frames.py'
}

check "make install-user" install_and_move
check "a CMake project builds against a copy elsewhere" with_cmake -Drtpart_DIR="$work/moved/lib/deeper/cmake/rtpart"
check "its static target needs no shared library" gives 1 '^0$' sh -c 'objdump -p cmake/read_frames_c | grep -c librtpart'
check "CMake finds this very version" finds "$(project_version) EXACT"
check "but no later one" gives 1 'requested version' finds 99
check "nor a range that has ended" gives 1 'requested version' finds 0.0.1...0.1.0
PKG_CONFIG_SYSROOT_DIR=$work/stage PKG_CONFIG_LIBDIR=$work/stage/opt/rtpart/lib/deeper/pkgconfig check "a meson project builds" with_meson

check "the header has the version" compiles "_Static_assert(RTPART_VERSION == RTPART_VERSION_OF($(project_version | tr . ,)), \"\");" -include rtpart.h
check "a get whose status is ignored is a warning" gives 1 unused-result \
	compiles 'void *f(void) { void *b; partition_get_blk(1, &b); return b; }' -include rtpart.h -fno-syntax-only -S -o /dev/null
check "a program may have its own part_id and node_id" compiles 'typedef char part_id; int node_id;' -DRTPART_NO_DRAFT_TYPES -include rtpart.h
check "in C++ without a word" compiles 'typedef char part_id; int node_id;' -xc++ -include rtpart.hpp
check "and the draft's are there on request" compiles 'part_id id; node_id node;' -xc++ -include rtpart.hpp -include rtpart.h

check "make wheel" make -C "$top" wheel
check "pip installs it" with_pip "$(echo "$top"/target/python/out-native/*-abi3-*.whl)"
check "each language's publisher feeds the readers in all of them" run_samples
check "pytest passes in a guest" env "PYTHONPATH=$top/target/python/site" "$top/tools/vm" --arch x86_64 \
	--exec "$python_tools/bin/python" -m pytest "$top/tests/python"
if [ -n "${RTPART_TEST_ALL:-}" ]; then
	check "pip installs from a git URL" from_git
	check "and that package does the same" run_samples
fi
finish
