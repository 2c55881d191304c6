#!/usr/bin/env bash
# The body of the GitHub Action in ../action.yml, which sets its variables.
set -euo pipefail
set -f # the lists of packages and flags are split into words, and never expanded

work=$(mktemp -d "$RUNNER_TEMP/framewire.XXXXXX")
echo "directory=$work/report" >>"$GITHUB_OUTPUT"

give_up() {
	echo "verdict=error" >>"$GITHUB_OUTPUT"
	printf '**error**: %s\n' "$1" >>"$GITHUB_STEP_SUMMARY"
	echo "::error::$1"
	exit "${2:-1}"
}

has() { git rev-parse --quiet --verify --end-of-options "$1^{commit}" >/dev/null; }

# fetch never makes a whole clone shallow, which would surprise the steps after this one.
fetch() {
	local depth=
	[[ $(git rev-parse --is-shallow-repository) == false ]] || depth=--depth=1
	git fetch --quiet --no-tags $depth --end-of-options origin "$1"
}

command -v go >/dev/null || give_up "Go is not installed: put actions/setup-go before this step."
git rev-parse --git-dir >/dev/null || give_up "There is no repository here: put actions/checkout before this step."

base=$COMPARE_BASE
if [[ -z $base ]]; then
	# A pull request is checked out as its merge into the base branch, whose tip may be
	# newer than the event says. The commit names its parents even in a shallow clone.
	parents=$(git cat-file commit HEAD | sed -n '/^$/q; s/^parent //p')
	if [[ -n $EVENT_HEAD && $parents == *$'\n'"$EVENT_HEAD" ]]; then
		base=${parents%%$'\n'*}
	elif [[ $EVENT_BASE =~ [1-9a-f] ]]; then # the first push of a branch gives zeros
		base=$EVENT_BASE
	else
		base=${parents%%$'\n'*}
	fi
	[[ -n $base ]] || give_up "This commit has no parent to compare with: set the input 'base'."
fi
if has "$base"; then
	:
elif has "origin/$base"; then
	base=origin/$base
elif fetch "$base"; then
	base=$(git rev-parse FETCH_HEAD)
fi # otherwise the command says what to do

# The command is built from the action's own source, with a newer Go if it needs one.
# A workspace or vendor directory of the repository under test is not meant for this build.
GOWORK=off GOTOOLCHAIN=auto go build -C "$GITHUB_ACTION_PATH" -mod=readonly -pgo=off -buildvcs=false -o "$work/framewire.exe" ./cmd/framewire ||
	give_up "framewire could not be built; the step's log says why."

status=0
# shellcheck disable=SC2086 # the splitting is intended
"$work/framewire.exe" compare --base="$base" --bench="$COMPARE_BENCH" --ignore="$COMPARE_IGNORE" --min-effect="$COMPARE_MIN_EFFECT" \
	$COMPARE_FLAGS --output="$work/report" -- $COMPARE_PACKAGES || status=$?
report=$work/report/report.md
[[ -f $report ]] || give_up "The benchmarks could not be compared; the step's log says why." "$status"

sed -n '1s/^\*\*\([a-z]*\)\*\*.*/verdict=\1/p' "$report" >>"$GITHUB_OUTPUT"
# GitHub drops a summary of over 1 MiB. The rows that call for attention come first.
limit=1000000
if (($(wc -c <"$report") > limit)); then
	head -c $limit "$report" | sed '$d'
	printf "\nThe report is cut short here. The step's log has all of it.\n"
else
	cat "$report"
fi >>"$GITHUB_STEP_SUMMARY"
exit "$status"
