#!/bin/bash
# What the container tests share.

fail() {
	echo "FAILED: $*" >&2
	exit 1
}

step() { printf '%4d s  %s\n' "$SECONDS" "$*"; }

# Usage: want TEXT COMMAND...
want() {
	local got
	got=$("${@:2}") || fail "${*:2}"
	[[ $got == "$1" ]] || fail "${*:2} printed '$got', want '$1'"
}

# Repeats a command until it succeeds, for at most three minutes.
await() {
	local deadline=$((SECONDS + 180)) output
	until output=$("$@" 2>&1); do
		((SECONDS < deadline)) || fail "$* still says: $output"
		sleep 0.2
	done
}

# Runs the commands under a heading of the manual's page, word for word.
follow() {
	local commands
	commands=$(awk -v heading="## $1" '/^```/ { code = !code; next } !code && /^#/ { here = $0 == heading } here && code' docs/containers.md)
	[[ -n $commands ]] || fail "docs/containers.md has no commands under '$1'"
	eval "$commands"
}
