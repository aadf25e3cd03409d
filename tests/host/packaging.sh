#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# What `make install` installs works from where it lands. Nothing is installed on this machine, or loaded into its kernel.
# shellcheck disable=SC2016,SC2046,SC2154,SC2317
. "$(dirname "$0")/../../tools/guest/guests.sh"
. "$top/tests/tap.sh"

PATH=$PATH:/usr/sbin:/sbin
kdir=$("$top/tools/setup/kernel" debug) || exit
release=$(<"$kdir/include/config/kernel.release")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root
cd "$work" || exit

stage() { env -u SUDO_USER make -C "$top" "DESTDIR=$root" PREFIX=/usr "$@"; }
flags() { PKG_CONFIG_SYSROOT_DIR=$root PKG_CONFIG_LIBDIR=$root/usr/lib/pkgconfig pkg-config --cflags --libs "$@" rtpart; }

exports_only_the_api() {
	nm -D --defined-only "$root/usr/lib/librtpart.so" >symbols && nm -g --defined-only "$root/usr/lib/librtpart.a" >>symbols &&
		[ "$(grep -c ' T partition_create' symbols)" = 2 ] && ! grep -vE '^$|:$| A RTPART_0| (partition|rtpart)_' symbols
}

programs_link() {
	cat >program.c <<'END'
#include <rtpart.h>

int main(void)
{
	static uint64_t area[64];
	size_t size;
	part_id id;
	void *block;

	return partition_create("installed", area, sizeof(area), 64, 0, &id) ||
	       partition_ident("installed", RTPART_LOCAL_NODE, &id, &size) ||
	       partition_get_blk(id, &block) || partition_ret_blk(id, block) || partition_delete(id, 0);
}
END
	gcc program.c -o shared $(flags) &&
		gcc program.c -o static -static -Wl,--fatal-warnings $(flags --static)
}

# Usage: dkms_builds NAME/VERSION MODULE
dkms_builds() {
	local options=(--dkmstree "$work/dkms" --sourcetree "$root/usr/src" --installtree "$work/modules")
	mkdir -p dkms modules
	dkms build "${options[@]}" --kernelsourcedir "$kdir" -k "$release" "$1" || { find dkms -name make.log -exec cat {} +; return 1; }
	cp "$(find dkms -path "*/module/$2" | head -n 1)" .
}

# The guest kernel's tools are not the ones that DKMS would guess.
dkms_builds_a_driver() {
	use_kernel_tools x86_64
	cp -r "$top/samples/driver" "$root/usr/src/rtpart-sampler-1.0"
	echo "MAKE[0]=\"'make' -C $kdir M=$work/dkms/rtpart-sampler/1.0/build ${kbuild[*]} && :\"" >>"$root/usr/src/rtpart-sampler-1.0/dkms.conf"
	RTPART=$root/usr/src/rtpart DKMS_TREE=$work/dkms dkms_builds rtpart-sampler/1.0 rtpart_sampler.ko
	rm -r "$root/usr/src/rtpart-sampler-1.0"
	prints rtpart modinfo -F depends rtpart_sampler.ko
}

unit_is_valid() {
	sed "s|=/usr/bin/|=$root/usr/bin/|" "$root/usr/lib/systemd/system/rtpart.service" >rtpart.service
	systemd-analyze verify --man=no ./rtpart.service >complaints 2>&1 && ! grep rtpart complaints
}

udev_applies_the_rule() {
	guest_run 1 sh -c '
		mkdir -p /etc/udev/rules.d && cp /usr/local/bin/60-rtpart.rules /etc/udev/rules.d &&
		udevadm test /sys/class/misc/rtpart >log 2>&1
		grep -qE "rtpart.rules.* GROUP .*\b900\b" log && grep -q "rtpart.rules.* MODE 0660" log || { cat log; false; }'
}

# Apt offers the running kernel's packages, and the metapackages only of a later one.
one_kernel_behind() {
	mkdir mock && cat >mock/apt-cache <<'END' && chmod +x mock/apt-cache
#!/bin/sh
case "$1 $2" in
"madison linux-headers-rt-amd64") echo "linux-headers-rt-amd64 | 7.3.9-1 | mirror" ;;
"show linux-headers-7.3.8-rt-amd64=7.3.8-1" | "show linux-source-7.3") echo Package: it ;;
esac
END
	PATH=$PWD/mock:$PATH "$top/tools/packaging/kernel-packages" 7.3.8-rt-amd64 7.3.8-1
}

nothing_is_left() { stage uninstall && ! find "$root" ! -type d -o -name 'rtpart*' | grep .; }

check "make install-user needs no kernel" stage install-user KDIR=/nonexistent
check "ARCH is not ignored" gives 2 'ARCH is arm64, but gcc builds for x86_64' stage install-user ARCH=arm64
check "nor is CROSS_COMPILE" gives 2 'there is no none-gcc' stage install-user CROSS_COMPILE=none-
check "not even where nothing is cross-built" gives 2 'make deb does not cross-build' stage deb ARCH=arm64
check "later kernels get their headers, even from one kernel behind" gives 0 ' linux-headers-rt-amd64=7.3.9-1$' one_kernel_behind
check "the shared library has a soname" gives 0 'SONAME +librtpart.so.0' objdump -p "$root/usr/lib/librtpart.so"
check "the libraries export only the API" exports_only_the_api
check "shared and static programs link through pkg-config" programs_link
check "make install" stage install "KDIR=$kdir"
check "the module is in place" prints rtpart modinfo -F name "$root/lib/modules/$release/updates/rtpart.ko"
check "so are the man page and the completions" ls "$root"/usr/share/{man/man1/rtpart.1,bash-completion/completions/rtpart}
check "DKMS builds a module" dkms_builds "rtpart/$(project_version)" rtpart.ko
check "and a driver that uses it" dkms_builds_a_driver
check "systemd accepts the unit" unit_is_valid
check "sysusers would make the group" gives 0 "Creating group '?rtpart" systemd-sysusers --dry-run "--root=$root"
guests_prepare --kernel debug --arch x86_64 --series 7.3 --module rtpart.ko --add rtpart_sampler.ko --add shared --add static \
	--add "$root/usr/lib/librtpart.so.0" --add "$(command -v udevadm)" --add "$root/usr/lib/udev/rules.d/60-rtpart.rules" || exit
trap 'guests_clean_up; rm -rf "$work"' EXIT
check "that module loads" guest_start 1
check "and so does the driver" guest_run 1 sh -c 'insmod /lib/modules/rtpart_sampler.ko && rmmod rtpart_sampler'
check "the programs run" guest_run 1 sh -c 'shared && static'
check "udev gives the device to the group" udev_applies_the_rule
check "the log is clean" guest_stop 1
check "make uninstall leaves no file" nothing_is_left
finish
