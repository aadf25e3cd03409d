# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Checks that a Rust module can be built for a kernel, and picks the tools that the kernel was built with.

oldest_kernel=7.2

refuse() { die "cannot build for the kernel in $kdir: $1."$'\n'"rtpart: $2."; }
config() { sed -n "s/^CONFIG_$1=//p" "$kdir/.config" | tr -d '"'; }

check_kernel() {
	local release
	[[ -f $kdir/.config && -f $kdir/include/config/kernel.release ]] ||
		refuse "it is not the build directory of a kernel" "Give KDIR=<the directory where the kernel was built>"
	release=$(<"$kdir/include/config/kernel.release")
	printf '%s\n' $oldest_kernel "${release%%[^0-9.]*}" | sort -CV ||
		refuse "Linux $release is too old" "Use Linux $oldest_kernel or newer"
	[ "$(config RUST)" = y ] ||
		refuse "it lacks CONFIG_RUST" "Run 'make rustavailable' in its source tree, set CONFIG_RUST=y and rebuild it"
	[ "$(config MODULES)" = y ] || refuse "it lacks CONFIG_MODULES" "Set CONFIG_MODULES=y and rebuild it"
	[ -f "$kdir/rust/libkernel.rmeta" ] ||
		refuse "its Rust metadata (rust/libkernel.rmeta) is missing, as in many header packages" \
			"Install the package that holds the metadata, or build the kernel from source and give that directory as KDIR"
}

check_options() {
	[ "$(config PCI)" = y ] || refuse "it lacks CONFIG_PCI" "Set CONFIG_PCI=y and rebuild it"
	[ "$(config CONTIG_ALLOC)" = y ] || refuse "it lacks CONFIG_CONTIG_ALLOC" "Set CONFIG_COMPACTION=y and rebuild it"
}

# Rust metadata can be read only by the very compiler that wrote it.
choose_rustc() {
	local wanted rustc candidates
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
	refuse "it was built by another rustc, $wanted, and ${candidates[0]} is $("${candidates[0]}" --version 2>/dev/null || echo missing)" \
		"Install that compiler and give RUSTC=<its path>, or rebuild the kernel with this one"
}

# ARCH, LLVM and CROSS_COMPILE in the environment take precedence.
choose_c_tools() {
	local major
	if [ -z "${ARCH:-}" ]; then
		[ "$(config X86_64)" != y ] || kbuild+=(ARCH=x86_64)
		[ "$(config ARM64)" != y ] || kbuild+=(ARCH=arm64)
	fi
	[[ -z ${LLVM:-} && $(config CC_IS_CLANG) = y ]] || return 0
	major=$(($(config CLANG_VERSION) / 10000))
	if command -v "clang-$major" >/dev/null; then kbuild+=("LLVM=-$major"); else kbuild+=(LLVM=1); fi
}

# Usage: preflight KDIR. Fills `kbuild` with variables for make, or ends the script with the cause and the cure.
preflight() {
	local kdir=$1
	kbuild=()
	check_kernel
	check_options
	choose_rustc
	choose_c_tools
}
