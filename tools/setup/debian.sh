# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034,SC2154
# Makes Debian 13 systems that have the compilers for its kernels' modules. Needs apt.sh.

# What rtpart-dkms depends on.
kernel_compilers=(make dkms rustc rust-src bindgen libclang-dev xz-utils)

namespaces="user namespaces and, for others than root, an entry in /etc/subuid"
has_namespaces() {
	bwrap --unshare-all --ro-bind / / --proc /proc true 2>/dev/null &&
		{ [ "$(id -u)" = 0 ] || grep -qsE "^($(id -un)|$(id -u)):" /etc/subuid; }
}

# Usage: find_debian_kernel ARCH SUITE. Prints the release and the version of the real-time kernel that it offers today.
find_debian_kernel() (
	use_private_apt "$1" "$2"
	apt-cache "${private_apt[@]}" show "linux-image-rt-$1" |
		sed -nE 's/^Depends:.* linux-image-([0-9][^ ]*) \(= ([^)]*)\).*/\1 \2/p' | sort -V | tail -n 1 | grep . ||
		die "$2 has no real-time kernel for $1"
)

# Usage: unpack_packages ARCH SUITE DIRECTORY PACKAGE...
unpack_packages() (
	local package
	use_private_apt "$1" "$2"
	apt-get "${private_apt[@]}" -qq download "${@:4}" >&2
	for package in ./*.deb; do
		dpkg -x "$package" "$3"
		rm "$package"
	done
)

# Usage: bootstrap_trixie TARGET [OPTION of mmdebstrap]... It needs no privilege where users have subordinate ids.
bootstrap_trixie() {
	mmdebstrap --aptopt="$(apt-config dump --no-empty Acquire::{Check-Valid-Until,Check-Date,http,https}) Acquire::Retries 3;" \
		--dpkgopt=force-unsafe-io "${@:2}" trixie "$1" "$(debian_source trixie)"
}

# The same, for a whole system.
bootstrap_debian() { bootstrap_trixie "$1" --variant=apt --architectures=amd64 "${kernel_compilers[@]/#/--include=}" "${@:2}"; }
