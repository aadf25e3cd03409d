#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The packages, and DKMS's build for Debian 13's own kernel, in a copy of a system that does not boot.
# shellcheck disable=SC2016,SC2317
. "$(dirname "$0")/../../../tools/guest/guests.sh"
. "$top/tools/setup/apt.sh"
. "$top/tests/host/lib/languages.sh"
. "$top/tests/tap.sh"

"$top/tools/setup/packages" all && kdir=$("$top/tools/setup/kernel" debian-stable) || exit
release=$(<"$kdir/include/config/kernel.release")
source_package=$(source_package_of "$release")
headers=/usr/src/linux-headers-$release
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
cp -aT "$kdir/debian-root/" "$root"
# Of the guests' kernels it keeps one, and gets two that are not supported.
find "$root/usr/lib/modules" -mindepth 1 -maxdepth 1 ! -name "$release" -exec rm -r {} +
for other in 6.12.9-amd64 6.17.13-amd64; do
	mkdir "$root/usr/lib/modules/$other" && ln -s "$headers" "$root/usr/lib/modules/$other/build"
done

inside() { "$top/tools/setup/enter" "$root" sh -ec "$1"; }
built_module() { echo "$root/lib/modules/$release"/updates/dkms/rtpart.ko*; }
# What dpkg, DKMS and the other packages' triggers keep for themselves does not count.
files() { (cd "$root" && find etc usr var | grep -vE '^var/(log|lib/dpkg|cache/(apt|ldconfig))|^var/lib/dkms/mok|/modules\.[a-z.]+$|^etc/(g(roup|shadow)-?|\.pwd\.lock)$' | sort); }

# Usage: refused PATTERN FILE. Without FILE, `make` says PATTERN and keeps no crates.
refused() {
	local verdict
	mv "$root$2" "$root/saved" || return
	gives 2 "$1" inside "make -C /usr/src/rtpart-* KDIR=$headers RTPART_CACHE=/refused" && ! find "$root/refused" -path '*/bundled/*' | grep .
	verdict=$?
	mv "$root/saved" "$root$2"
	return "$verdict"
}

installs() { inside 'dpkg --install target/deb/*.deb >/install.log 2>&1 || { cat /install.log; false; }'; }
in_guest() { "$top/tools/vm" --kernel debian-stable --module "$root/rtpart.ko" -- "$@"; }

arm64_can_install() (
	use_private_apt arm64 trixie
	apt-get "${private_apt[@]}" --simulate install "$top"/target/deb/rtpart-dkms_*.deb linux-headers-rt-arm64 "$source_package"
)

# The kernel does not know Rust's way to print.
panic_is_readable() {
	inside "cp -r /usr/src/rtpart-* /panicking && cd /panicking
		sed -i 's/pr_err!(\"node_priority must.*/assert!(node_priority < 99, \"priority {node_priority} is too high\");/' module/rtpart_main.rs
		make KDIR=$headers RTPART_CACHE=/var/cache/rtpart && mv rtpart.ko /" &&
		gives 125 'priority 123 is too high' in_guest sh -c 'rmmod rtpart; load-rtpart node_priority=123'
}

driver_builds() {
	inside "cp -r samples/driver /usr/src/rtpart-sampler-1.0 && dkms build rtpart-sampler/1.0 -k $release
		/sbin/modinfo -F depends /var/lib/dkms/rtpart-sampler/1.0/*/*/module/*.ko* | grep -x rtpart
		dkms remove rtpart-sampler/1.0 --all && rm -r /usr/src/rtpart-sampler-1.0"
}

# This machine's CMake and meson take the installed packages' files from a copy, which has no other C library.
samples_work() {
	local package
	mkdir "$root/user" && cd "$root/user" || return
	for package in "$top"/target/deb/librtpart*.deb; do dpkg -x "$package" . || return; done
	with_cmake -DCMAKE_PREFIX_PATH="$PWD/usr" &&
		PKG_CONFIG_SYSROOT_DIR=$PWD PKG_CONFIG_LIBDIR=$(echo "$PWD"/usr/lib/*/pkgconfig) with_meson &&
		LD_LIBRARY_PATH=$(echo "$PWD"/usr/lib/*) all_feed_all {cmake,meson}/publish_frames_{c,cpp}
}

nothing_is_left() { inside 'rm -rf /usr/src/rtpart-*/target; dpkg --purge rtpart rtpart-dkms librtpart-dev librtpart0' && diff <(echo "$before") <(files); }

check "make deb" make -C "$top" deb
check "lintian finds nothing" lintian --allow-root --fail-on error,warning "$top"/target/deb/*.changes
before=$(files)
began=$SECONDS
check "they install, and DKMS builds Rust's crates and the module" installs
echo "# that took $((SECONDS - began)) s"
check "the other kernels are skipped, with a message" prints 2 grep -c 'is not supported.*It needs Linux 6.12 from' "$root/install.log"
check "the module is for Debian's kernel" gives 0 "^${release//+/.} SMP preempt" /sbin/modinfo -F vermagic "$(built_module)"
xz -dcf "$(built_module)" >"$root/rtpart.ko"
check "it loads there" in_guest rtpart list
mv "$root/usr/src/$source_package.tar.xz" "$root"
check "the next build needs no source, and its panic reads properly" panic_is_readable
mv "$root/$source_package.tar.xz" "$root/usr/src"
check "DKMS builds a second module against it" driver_builds
check "CMake and meson projects build against the packages, and run" samples_work
check "arm64's Debian 13 has all that the module needs" arm64_can_install

check "no source package" refused "sudo apt install $source_package'" "/usr/src/$source_package.tar.xz"
check "no source of Rust's library" refused "sudo apt install rustc rust-src'" /usr/lib/rustlib/src
check "no bindgen" refused "sudo apt install bindgen" /usr/bin/bindgen

check "purging leaves nothing" nothing_is_left
check "but the group" grep ^rtpart: "$root/etc/group"
finish
