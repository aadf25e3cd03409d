#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A new project outside the checkout can depend on the crate, by git URL or as packaged, and install the command.
# shellcheck disable=SC2317
. "$(dirname "$0")/../../tools/guest/guests.sh"
. "$top/tests/tap.sh"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work" || exit
# Unoptimised, and with the dependencies kept from run to run.
export CARGO_TARGET_DIR=$top/target/packaged CARGO_PROFILE_DEV_DEBUG=false

# A repository of the files as they are now, so that neither a commit nor a clone is needed to test them.
make_repository() {
	git init -q repository && cd "$top" &&
		git --git-dir="$work/repository/.git" --work-tree=. add . && cd "$work/repository" &&
		git -c user.name=test -c user.email=test@localhost -c commit.gpgsign=false commit -qm snapshot && git checkout -q .
}

# Usage: build_project NAME LINE... The lines follow [dependencies].
build_project() {
	cargo new --quiet --vcs none "$1" && printf '%s\n' "${@:2}" >>"$1/Cargo.toml" &&
		cp "$top/userlib/examples/five-operations.rs" "$1/src/main.rs" &&
		(cd "$1" && cargo build --quiet) && cp "$CARGO_TARGET_DIR/debug/$1" bin/
}

# Cargo packages crates that depend on each other only from 1.90 on, unless it is told where the other one is.
package_crates() {
	local crate
	for crate in rtpart-uapi rtpart; do
		(cd repository && cargo package --quiet --no-verify --allow-dirty --target-dir "$work/packed" -p "$crate" \
			--config 'patch.crates-io.rtpart-uapi.path="uapi"') &&
			mkdir -p "crates/$crate" && tar -xf "packed/package/$crate"-[0-9]*.crate -C "crates/$crate" --strip-components=1 || return
	done
}

install_command() {
	cargo install --quiet --debug --locked --root installed --git "file://$work/repository" rtpart-cli &&
		cp installed/bin/rtpart bin/installed-rtpart
}

command_works() {
	local id
	id=$(guest_run 1 installed-rtpart create pool --size 1M --block-size 4K) &&
		prints "$id 4096" guest_run 1 installed-rtpart ident pool && guest_run 1 installed-rtpart delete pool
}

# Cargo keeps a clone of every git URL it has seen, and this one will not come again.
forget_clones() {
	local clone head
	head=$(git -C repository rev-parse HEAD) || return
	for clone in "${CARGO_HOME:-$HOME/.cargo}"/git/db/repository-*; do
		! git -C "$clone" cat-file -e "$head" || rm -rf "$clone" "${clone%/db/*}/checkouts/${clone##*/}"
	done 2>/dev/null
}

mkdir bin
check "a repository of the checkout" make_repository
check "a project builds on the git URL" build_project by-git "rtpart = { git = \"file://$work/repository\" }"
check "cargo install takes the git URL" install_command
check "the crates package" package_crates
check "a project builds on the packages" build_project by-package 'rtpart = { path = "../crates/rtpart" }' \
	'[patch.crates-io]' 'rtpart-uapi = { path = "../crates/rtpart-uapi" }'
forget_clones
unset CARGO_TARGET_DIR CARGO_PROFILE_DEV_DEBUG

# The programs are the host's, so the guest must be of its kind.
guests_prepare --arch x86_64 --add bin/by-git --add bin/by-package --add bin/installed-rtpart || exit
trap 'guests_clean_up; rm -rf "$work"' EXIT
check "the guest starts" guest_start 1
check "the first project runs the five operations" gives 0 '^deleted partition' guest_run 1 by-git
check "so does the second" gives 0 '^deleted partition' guest_run 1 by-package
check "the installed command works" command_works
check "the kernel's log is clean" guest_stop 1
finish
