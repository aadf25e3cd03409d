#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The packages, and DKMS's build from Debian's header and source packages, in a copy of a Debian 13 that does not boot.
# shellcheck disable=SC2016,SC2317
. "$(dirname "$0")/../../../tools/guest/guests.sh"
. "$top/tests/tap.sh"

"$top/tools/setup/packages" all && kdir=$("$top/tools/setup/kernel" debian) || exit
release=$(<"$kdir/include/config/kernel.release") version=$(<"$kdir/package-version")
source_package=$(source_package_of "$release")
headers=/usr/src/linux-headers-$release
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
cp -aT "$kdir/debian-root" "$root"

inside() { "$top/tools/setup/enter" "$root" sh -ec "$1"; }
built_module() { echo "$root/lib/modules/$release"/updates/dkms/rtpart.ko*; }
# What dpkg, DKMS and the other packages' triggers keep for themselves does not count.
files() { (cd "$root" && find etc usr var | grep -vE '^var/(log|lib/dpkg|cache/(apt|ldconfig))|^var/lib/dkms/mok|/modules\.[a-z.]+$|^etc/(g(roup|shadow)-?|\.pwd\.lock)$' | sort); }

# Usage: refused PATTERN FILE SED_SCRIPT. With FILE so changed, `make` says PATTERN and keeps no metadata.
refused() {
	local verdict
	cp -p "$root$2" "$root/saved" && sed -i "$3" "$root$2" || return
	gives 2 "$1" inside "make -C /usr/src/rtpart-* KDIR=$headers RTPART_CACHE=/refused" && ! find "$root/refused" -path '*/metadata/*' | grep .
	verdict=$?
	mv "$root/saved" "$root$2"
	return "$verdict"
}

nothing_is_left() { inside 'rm -rf /usr/src/rtpart-*/target; dpkg --purge rtpart rtpart-dkms librtpart-dev librtpart0' && diff <(echo "$before") <(files); }

check "make deb" make -C "$top" deb
check "lintian finds nothing" lintian --allow-root --fail-on error,warning "$top"/target/deb/*.changes
before=$(files)
began=$SECONDS
check "they install, and DKMS makes the metadata and the module" inside 'dpkg --install target/deb/*.deb'
echo "# that took $((SECONDS - began)) s"
check "the module is for Debian's kernel" gives 0 "^${release//+/.} SMP preempt_rt" /sbin/modinfo -F vermagic "$(built_module)"
check "it loads there" "$top/tools/vm" --kernel debian --module "$(xz -dcf "$(built_module)" >"$root/rtpart.ko" && echo "$root/rtpart.ko")" -- rtpart list
mv "$root/usr/src/$source_package.tar.xz" "$root"
check "the next build needs no source" inside 'dpkg --install target/deb/*.deb; dkms status | grep installed'
mv "$root/$source_package.tar.xz" "$root/usr/src"

status=/var/lib/dpkg/status
check "no source package" refused "not installed" $status "/^Package: $source_package\$/,/^\$/d"
check "a source package of another version" refused "has version .*, and $source_package has 9.9-1" $status \
	"/^Package: $source_package\$/,/^\$/s/^Version: .*/Version: 9.9-1/"
check "a tool that is missing" refused "sudo apt install flex'" $status '/^Package: flex$/,/^$/d'
check "another rustc" refused "sudo apt install rustc" "$headers/.config" '/^CONFIG_RUSTC_VERSION_TEXT=/s/rustc [0-9.]*/rustc 1.0.0/'
check "another bindgen" refused "bindgen 0.1.0, which is not installed" "$headers/.config" '/^CONFIG_BINDGEN_VERSION_TEXT=/s/ [0-9.]*/ 0.1.0/'
check "another C compiler" refused "another configuration" "$headers/.config" '/^CONFIG_GCC_VERSION=/s/=.*/=130100/'
check "the cure names the kernel's very version" refused "sudo apt install .*$source_package=${version//+/.}" \
	"$headers/.config" '$a CONFIG_UNKNOWN=y'
check "one other Rust symbol" refused "other Rust symbols" "$headers/Module.symvers" '0,/\t_R/s/\t_R/&X/'

check "purging leaves nothing" nothing_is_left
check "but the group" grep ^rtpart: "$root/etc/group"
finish
