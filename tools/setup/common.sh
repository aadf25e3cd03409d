# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# Shared by the scripts that set up, build and test: where things are, and how to talk to the user.

top=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
cache=${RTPART_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/rtpart}
# The kernels that the module builds for. `rtpart doctor` knows them too.
supported_releases='^(6[.]12[.](3[89]|[4-9][0-9]|[0-9]{3})|6[.]18|[7-9]|[1-9][0-9])([^0-9]|$)'
supported_names='Linux 6.12 from 6.12.38 on, 6.18, or 7.0 or newer'
default_series=7.3
bindgen_version=0.73.2
bindgen_root=$cache/bindgen-$bindgen_version
python_packages='maturin==1.17.3 mypy==2.5.0 numpy==2.4.6 pytest==9.2.0 ruff==0.17.8'
python_tools=$cache/python-${python_packages//[^0-9]/}

say() { printf 'rtpart: %s\n' "$*" >&2; }
die() { say "$@"; exit 1; }
project_version() { sed -n '/^version = /{s/.*"\(.*\)".*/\1/p;q}' "$top/Cargo.toml"; }
series_of() { cut -d. -f1,2 <<<"${1%%[^0-9.]*}"; }
# Usage: source_package_of RELEASE. Names Debian's package of that kernel's source.
source_package_of() { echo "linux-source-$(series_of "$1")"; }
version_of_tree() { awk '/^(VERSION|PATCHLEVEL|SUBLEVEL) =/ { printf "%s%s", dot, $3; dot = "." }' "$1/Makefile"; }

# Usage: sources [PATTERN]... In the checkout, prints the project's files, be it a clone or an unpacked archive.
sources() {
	local file git=(git)
	[ -e .git ] || { git init -q --bare target/empty.git && git+=(--git-dir=target/empty.git --work-tree=.); }
	"${git[@]}" ls-files --cached --others --exclude-standard "$@" | while read -r file; do
		[ ! -f "$file" ] || echo "$file"
	done
}

# Holds a lock on NAME (in DIR, or the cache) until the script ends, so that two runs never build the same thing.
lock() {
	local fd dir=${2:-$cache/locks}
	mkdir -p "$dir"
	exec {fd}>"$dir/$1"
	flock -w 5 "$fd" || { say "waiting for another run to finish $1"; flock "$fd"; }
}

# Copies FILE into DIR in one step, so that a concurrent run never reads half of it, and prints the copy's path.
publish() {
	local copy=$2/${1##*/}
	mkdir -p "$2"
	cmp -s "$1" "$copy" || { cp "$1" "$copy.$$" && mv "$copy.$$" "$copy"; }
	echo "$copy"
}

# Fills `kbuild` with the make variables that select the guest kernels' tools for ARCH.
use_kernel_tools() {
	local llvm=1
	! command -v clang-19 >/dev/null || llvm=-19
	# The distribution's rustc comes with the library source that the kernel needs; rustup's may not.
	kernel_rustc=${KERNEL_RUSTC:-/usr/bin/rustc}
	[ -x "$kernel_rustc" ] || kernel_rustc=$(command -v rustc)
	kernel_clang=clang${llvm#1}
	kbuild=("ARCH=$1" "LLVM=$llvm" "RUSTC=$kernel_rustc" "HOSTRUSTC=$kernel_rustc"
		"CLIPPY_DRIVER=$(dirname "$kernel_rustc")/clippy-driver"
		"RUSTFMT=$(dirname "$kernel_rustc")/rustfmt" "BINDGEN=$bindgen_root/bin/bindgen")
}
