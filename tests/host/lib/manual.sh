# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154

# Usage: fragment PAGE HEADING LANGUAGE [NUMBER]. Prints the first block of code under that heading, or a later one.
fragment() {
	awk -v heading="$2" -v fence="\`\`\`$3" -v wanted="${4:-1}" '
		/^```/ { in_code = !in_code; chosen = in_code && here && $0 == fence && ++seen == wanted; next }
		!in_code && sub(/^#+ /, "") { here = $0 == heading }
		chosen' "$top/$1" | grep ''
}
