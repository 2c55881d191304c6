name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ci-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-go@v6
        with:
          go-version-file: go.mod
          cache-dependency-path: "**/go.sum"
      # .ci/run installs these itself only as root.
      - name: Install the programs that tests talk to
        run: |
          sudo apt-get update
          sudo apt-get install -y --no-install-recommends redis-server haproxy openssl qemu-user mosquitto-clients iproute2 nats-server memcached
      - name: Let tests make network namespaces
        run: sudo sysctl -e kernel.apparmor_restrict_unprivileged_userns=0
      - run: .ci/run
      # What .ci/run leaves out to save time.
      - run: make cross
