# Judges a pull request's benchmarks against its base; see docs/comparing.md.
name: Benchmarks

on:
  pull_request:
    paths: ["**.go", "**.s", go.mod, go.sum, action.yml, benchmarks/action.sh, .github/workflows/benchmarks.yml]

permissions:
  contents: read

concurrency:
  group: benchmarks-${{ github.ref }}
  cancel-in-progress: true

jobs:
  compare:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      # This is the pull request merged into its base. A depth of 2 brings the base too.
      - uses: actions/checkout@v5
        with:
          fetch-depth: 2
          persist-credentials: false
      - uses: actions/setup-go@v6
        with:
          go-version-file: go.mod
      - id: compare
        uses: ./
        with:
          # Benchmarks that are not judged, such as one being removed or renamed: a regexp.
          ignore: ""
      - uses: actions/upload-artifact@v5
        if: ${{ !cancelled() && steps.compare.outputs.directory != '' }}
        with:
          name: bench-compare
          path: ${{ steps.compare.outputs.directory }}
          if-no-files-found: ignore
