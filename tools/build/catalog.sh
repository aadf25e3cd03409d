# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034,SC2154
# Finds this checkout's tests, examples and extra modules by where they lie, so that adding one takes no list.

# By name: how it is built (bin, example, c, c32, module, guest or host), and its file or directory.
declare -A kind_of source_of

# Usage: enter LIST KIND NAME SOURCE
enter() {
	local -n list=$1
	[ -z "${kind_of[$3]:-}" ] || die "${source_of[$3]} and $4 are both called $3"
	list+=("$3")
	kind_of[$3]=$2
	source_of[$3]=$4
}

# Usage: enter_rust LIST KIND DIR
enter_rust() {
	local path name
	for path in "$3"/*; do
		name=${path##*/}
		[[ ! -f $path/main.rs && ! ($path = *.rs && -f $path) ]] || enter "$1" "$2" "${name%.rs}" "$path"
	done
}

# Usage: enter_c LIST DIR ARCH. NAME32.c makes NAME64 and, where the kernel runs i686 programs, NAME32.
enter_c() {
	local path name
	for path in "$2"/*.{c,cpp}; do
		[ -f "$path" ] || continue
		name=${path##*/} name=${name%.*}
		[[ $name != *32 || $3 != x86_64 ]] || enter "$1" c32 "$name" "$path"
		enter "$1" c "${name/%32/64}" "$path"
	done
}

# Usage: enter_scripts LIST guest|host|host/DIR
enter_scripts() {
	local path
	for path in "$top/tests/$2"/*.sh; do
		[ ! -f "$path" ] || enter "$1" "${2%/*}" "$2/${path##*/}" "$path"
	done
}

enter_modules() {
	local kbuild name
	for kbuild in "$top"/{samples,tests}/*/Kbuild; do
		[ -f "$kbuild" ] || continue
		while read -r name; do
			enter helpers module "${name%.o}.ko" "${kbuild%/*}"
		done < <(sed -e :a -e '/\\$/{N;s/\\\n//;ba}' "$kbuild" | grep '^obj-m' | grep -oE '[[:alnum:]_-]+\.o\b')
	done
}

# Usage: read_catalog ARCH. Lists what prints TAP in a guest, what drives guests from the host, and what those may use.
read_catalog() {
	guest_tests=() host_tests=() debian_tests=() helpers=()
	kind_of=([rtpart]=bin) source_of=([rtpart]=$top/tools/cli)
	enter_rust guest_tests bin "$top/tests/src/bin"
	enter_c guest_tests "$top/tests/c" "$1"
	enter_scripts guest_tests guest
	enter_scripts host_tests host
	enter_scripts host_tests "host/$1"
	enter_scripts debian_tests host/debian
	enter_rust helpers example "$top/userlib/examples"
	enter_rust helpers example "$top/tests/examples"
	enter_c helpers "$top/samples/c" "$1"
	enter_c helpers "$top/tests/c/helpers" "$1"
	enter_modules
}
