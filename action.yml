# A GitHub Action for any Go repository; see docs/comparing.md.
name: framewire compare
description: Runs the Go benchmarks of a change and of its base turn about, and fails if one got worse.
branding:
  icon: activity
  color: blue

inputs:
  base:
    description: >-
      The revision to compare with. By default it is the commit that a pull request is merged into, the
      base of a merge queue's group, or the commit before a push. It is fetched if the clone lacks it.
    default: ""
  packages:
    description: The packages whose benchmarks run, separated by spaces or line ends.
    default: ./...
  bench:
    description: A regular expression for the benchmarks to run, as for go test -bench.
    default: .
  ignore:
    description: A regular expression for rows that are not judged, such as a benchmark that is being removed.
    default: ""
  min-effect:
    description: The least slowdown that fails.
    default: 10%
  flags:
    description: More flags for framewire compare, separated by spaces, such as --strict or --rounds 80.
    default: ""
  working-directory:
    description: The directory of the Go module.
    default: .

outputs:
  verdict:
    description: pass, inconclusive, fail or error.
    value: ${{ steps.compare.outputs.verdict }}
  directory:
    description: The directory that holds report.md, report.json, old.txt and new.txt.
    value: ${{ steps.compare.outputs.directory }}

runs:
  using: composite
  steps:
    # Inputs reach the script as variables, so that no text in them is ever run.
    - id: compare
      shell: bash
      working-directory: ${{ inputs.working-directory }}
      run: bash "$GITHUB_ACTION_PATH/benchmarks/action.sh"
      env:
        COMPARE_BASE: ${{ inputs.base }}
        COMPARE_PACKAGES: ${{ inputs.packages }}
        COMPARE_BENCH: ${{ inputs.bench }}
        COMPARE_IGNORE: ${{ inputs.ignore }}
        COMPARE_MIN_EFFECT: ${{ inputs.min-effect }}
        COMPARE_FLAGS: ${{ inputs.flags }}
        EVENT_HEAD: ${{ github.event.pull_request.head.sha }}
        EVENT_BASE: ${{ github.event.pull_request.base.sha || github.event.merge_group.base_sha || github.event.before }}
