# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# Checks that a Rust module can be built for a kernel, and picks the tools that the kernel was built with.

. "$top/tools/build/metadata.sh"

oldest_kernel=7.2

refuse() { die "cannot build for the kernel in $kdir: $1."$'\n'"rtpart: $2."; }
config() { sed -n "s/^CONFIG_$1=//p" "$kdir/.config" | tr -d '"'; }
number_in() { config "$1_VERSION_TEXT" | cut -d' ' -f2; }
has_metadata() { [ -f "$kdir/rust/libkernel.rmeta" ]; }

# The usual place of the running kernel's headers is empty until their package is installed.
refuse_missing_headers() {
	local packages
	[[ $kdir = */lib/modules/$(uname -r)/build ]] && packages=$("$top/tools/packaging/kernel-packages" 2>/dev/null) &&
		refuse "its header package is not installed" "Run 'sudo apt install $packages'"
	refuse "it is not the build directory of a kernel" "Give KDIR=<the directory where the kernel was built>"
}

check_kernel() {
	[[ -f $kdir/.config && -f $kdir/include/config/kernel.release ]] || refuse_missing_headers
	release=$(<"$kdir/include/config/kernel.release")
	printf '%s\n' $oldest_kernel "${release%%[^0-9.]*}" | sort -CV ||
		refuse "Linux $release is too old" "Use Linux $oldest_kernel or newer"
	[ "$(config RUST)" = y ] ||
		refuse "it lacks CONFIG_RUST" "Run 'make rustavailable' in its source tree, set CONFIG_RUST=y and rebuild it"
	[ "$(config MODULES)" = y ] || refuse "it lacks CONFIG_MODULES" "Set CONFIG_MODULES=y and rebuild it"
	has_metadata || [ -n "$(debian_version)" ] ||
		refuse "its Rust metadata (rust/libkernel.rmeta) is missing, as in many header packages" \
			"Install the package that holds the metadata, or build the kernel from source and give that directory as KDIR"
}

check_options() {
	[ "$(config PCI)" = y ] || refuse "it lacks CONFIG_PCI" "Set CONFIG_PCI=y and rebuild it"
	[ "$(config CONTIG_ALLOC)" = y ] || refuse "it lacks CONFIG_CONTIG_ALLOC" "Set CONFIG_COMPACTION=y and rebuild it"
}

# Rust metadata can be read only by the very compiler that wrote it.
choose_rustc() {
	local wanted candidates cure="Install that compiler and give RUSTC=<its path>, or rebuild the kernel with this one"
	wanted=$(config RUSTC_VERSION_TEXT)
	mapfile -t candidates < <(type -ap rustc)
	candidates+=(/usr/bin/rustc* "${RUSTUP_HOME:-${HOME:-}/.rustup}"/toolchains/*/bin/rustc)
	[ -z "${KERNEL_RUSTC:-}" ] || candidates=("$KERNEL_RUSTC")
	for rustc in "${candidates[@]}"; do
		[ "$("$rustc" --version 2>/dev/null)" = "$wanted" ] || continue
		rustc=$(command -v "$rustc")
		kbuild+=("RUSTC=$rustc" "CLIPPY_DRIVER=${rustc%/*}/clippy-driver")
		return
	done
	[ -z "$(debian_version)" ] || cure=$(apt_command "$(number_in RUSTC)" rustc libstd-rust-dev rust-src)
	refuse "it was built by another rustc, $wanted, and ${candidates[0]} is $("${candidates[0]}" --version 2>/dev/null || echo missing)" "$cure"
}

# ARCH, LLVM and CROSS_COMPILE in the environment take precedence.
choose_c_tools() {
	local major
	# Debian's header packages name their own. With another spelling of ARCH, make would configure for ever.
	[ ! -f "$kdir/.kernelvariables" ] || return 0
	if [ -z "${ARCH:-}" ]; then
		[ "$(config X86_64)" != y ] || kbuild+=(ARCH=x86_64)
		[ "$(config ARM64)" != y ] || kbuild+=(ARCH=arm64)
	fi
	[[ -z ${LLVM:-} && $(config CC_IS_CLANG) = y ]] || return 0
	major=$(($(config CLANG_VERSION) / 10000))
	if command -v "clang-$major" >/dev/null; then kbuild+=("LLVM=-$major"); else kbuild+=(LLVM=1); fi
}

# Fills `kbuild` with variables for make, and may change `kdir`, or ends the script with the cause and the cure.
preflight() {
	local release rustc
	kbuild=()
	check_kernel
	check_options
	choose_rustc
	choose_c_tools
	has_metadata || use_own_metadata
}
