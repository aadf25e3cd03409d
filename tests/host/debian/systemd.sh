#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A plain Debian 13 with systemd, udev and its real-time kernel, on which a user follows the README.
# shellcheck disable=SC2016,SC2154,SC2317
. "$(dirname "$0")/../../../tools/guest/guests.sh"
. "$top/tests/host/lib/manual.sh"
. "$top/tests/tap.sh"

system=$("$top/tools/setup/debian-disk") && "$top/tools/setup/packages" deb || exit
# Emulated, DKMS's build takes twelve minutes alone, and over twice that beside other tests.
guests_prepare --kernel debian-stable --memory 2G --timeout 3600 --with hold-blocks --append "root=/dev/vda rw" || exit
quick_start=Documentation/quick-start.md

# The second disk is an archive of what the user has at hand. Building Rust's crates would take an emulator an hour.
pack_disks() {
	local files=$vm_dir/files
	mkdir -p "$files"/{srv/rtpart/target/deb,usr/local/bin,var/cache/rtpart/bundled} &&
		cp -a "$top/tools" "$files/srv/rtpart" && "$top/tools/packaging/build-deb" "$files/srv/rtpart/target/deb" >/dev/null &&
		cp -L "$vm_dir/root/usr/local/bin/hold-blocks" "$files/usr/local/bin" &&
		cp -a "$cache/bundled/$(<"$vm_kernel_dir/include/config/kernel.release")"-* "$files/var/cache/rtpart/bundled" &&
		tar -cf "$vm_dir/files.tar" -C "$files" --owner 0 --group 0 --mode a+rX srv usr var &&
		cp --sparse=always "$system/disk" "$vm_dir/disk" && cp "$system/initrd" "$vm_dir/image"
}

as_root() { guest_run 1 sh -ec "$1"; }
# Each is a new login, with the limits that systemd gives one.
as_user() { guest_run 1 runuser -l tester -c "set -e; $1"; }
boot() { guest_boot 1 && as_root 'systemctl is-system-running --wait'; }
reboot() { as_root sync && guest_kill 1 && boot; }

make_user() {
	as_root 'tar -xf /dev/vdb -C / --no-overwrite-dir; useradd -m -s /bin/bash tester
		echo "tester ALL=NOPASSWD: ALL" >/etc/sudoers.d/tester; echo "APT::Get::Assume-Yes true;" >/etc/apt/apt.conf.d/yes'
}

# The packages have been built outside. Devices come and go meanwhile, so udev reads the rule before the group exists.
readme_commands() {
	as_root "systemd-run --unit uevents sh -c 'while sleep 5; do udevadm trigger --sysname-match=null; done'" &&
		as_user "cd /srv/rtpart; $(fragment README.md rtpart sh 2 | grep -v '^make deb')" && as_root 'systemctl stop uevents'
}

upgrade() { as_user "$(fragment Documentation/install.md Upgrading sh)"; }

upgrades_once_unused() {
	as_root 'systemctl stop camera' && upgrade &&
		as_root 'rtpart info frames; systemctl start camera' && service_has_all 0
}

# As if the kernel were new, and its source nowhere to be had.
kernel_installs_although_the_build_fails() {
	as_root 'systemctl stop camera; rtpart unload; dkms unbuild "$(dkms status | cut -d, -f1)"
		rm -r /var/cache/rtpart /usr/src/linux-source-*.xz /boot/initrd.img-*
		mkdir -p /etc/dracut.conf.d; printf "%s\n" dracutmodules=base no_kernel=yes compress=cat >/etc/dracut.conf.d/quick.conf
		dpkg-reconfigure "linux-image-$(uname -r)" 2>&1
		ls /boot/initrd.img-*; [ -z "$(dpkg --audit)" ]'
}

quick_start_in_c() { as_user "cat >hello.c <<'END'"$'\n'"$(fragment "$quick_start" 'From C' c)"$'\nEND\n'"$(fragment "$quick_start" 'From C' sh)"; }

# The service does not name rtpart's unit.
declare_service() {
	as_root 'cat >/etc/rtpart.toml <<-END
		[[partition]]
		name = "frames"
		blocks = 8
		block_size = "8M"
		direct = true
		reclaim = true
		group = "rtpart"
		mode = "660"
		END
		cat >/etc/systemd/system/camera.service <<-END
		[Service]
		User=tester
		ExecStart=/usr/local/bin/hold-blocks frames 8
		ProtectSystem=strict
		MemoryMax=16M
		Restart=always
		[Install]
		WantedBy=multi-user.target
		END
		systemctl enable camera'
}

# Usage: service_has_all RESTARTS
service_has_all() {
	as_root 'for _ in $(seq 60); do
			! rtpart info frames | grep -F "hold-blocks[$(systemctl show -P MainPID camera)] holds 8" || break
			sleep 1
		done | grep . || { journalctl -b -u camera -u rtpart; false; }' &&
		prints "$1" guest_run 1 systemctl show -P NRestarts camera
}

# DKMS is handed the module that it has just built, which spares the emulator a second build. packages.sh compiles it again.
installs_over_itself() {
	local id
	id=$(as_root 'rtpart ident frames') &&
		as_root 'xz -dcf "$(modinfo -n rtpart)" >/tmp/rtpart.ko; cp /var/lib/dkms/rtpart/kernel-*/module/Module.symvers /tmp
			echo "MAKE[0]=\"cp /tmp/rtpart.ko /tmp/Module.symvers .\"" >/etc/dkms/rtpart.conf' &&
		as_user 'sudo apt install --reinstall /srv/rtpart/target/deb/*.deb' &&
		as_root 'rm /etc/dkms/rtpart.conf; dkms status | grep installed' &&
		prints "$id" as_root 'rtpart ident frames' && service_has_all 1
}

vm_qemu+=(-drive "file=$vm_dir/disk,format=raw,if=virtio,cache=unsafe" -drive "file=$vm_dir/files.tar,format=raw,if=virtio")
pack_disks || exit
check "the stock system boots" boot
check "it gets a user" make_user
check "the README's commands install the packages" readme_commands
check "the module is loaded, and the user may use it" gives 0 '^ok +device .*root:rtpart 0660' as_user 'rtpart doctor'
check "the quick start runs from the shell" gives 0 ' frames ' as_user "$(fragment "$quick_start" 'From the shell' sh)"
check "and from C" prints $'OK\nINVALID_BLOCK' quick_start_in_c
check "a pool and a service are declared" declare_service
check "the system boots again" reboot
check "the service finds the pool at its first start" service_has_all 0
check "it is killed" as_root 'systemctl kill --signal=KILL camera'
check "and finds the pool whole again" service_has_all 1
check "installing the packages over themselves keeps the partition and its holder" installs_over_itself
check "the manual's upgrade leaves a pool that is in use" gives 4 'in use by hold-blocks' upgrade
check "the service has not noticed" service_has_all 1
check "once it is stopped, the upgrade brings the declared pool back" upgrades_once_unused
check "a failed build leaves a kernel installed, and says so" gives 0 'will boot WITHOUT rtpart. Mend' kernel_installs_although_the_build_fails
check "doctor explains it" gives 6 'PROBLEM +module .*DKMS build failed.*sudo apt install .*linux-source' as_root 'rtpart doctor'
check "the packages go, and the configuration stays" as_root 'apt-get purge rtpart rtpart-dkms librtpart-dev librtpart0
	test -f /etc/rtpart.toml; ! find /etc /usr /var -xdev -name "*rtpart*" ! -path /etc/rtpart.toml | grep .'
check "the kernel's log is clean" guest_check 1
finish
