version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - forbidigo
    - gocheckcompilerdirectives
    - gocritic
    - intrange
    - makezero
    - misspell
    - nilnesserr
    - nolintlint
    - reassign
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign

  settings:
    # Imports point one way:
    #   cmd → loadgen, mtdauth, benchmarks, profiles → engine → codec → aesblock, pool
    # Tests may import upwards, to run a package inside the layers above it.
    #
    # A folder's place says who may import it:
    #   internal/NAME          product code that several packages share
    #   internal/testkit/NAME  helpers for tests, and for codec/codectest, which users' tests call
    #   PACKAGE/internal/NAME  code that only PACKAGE uses; the compiler holds this
    # internal/soak and internal/repocheck have only tests, so there is nothing to import.
    depguard:
      rules:
        foundations:
          files: ["${base-path}/pool/**", "${base-path}/aesblock/**", "!$test"]
          deny:
            - pkg: github.com/framewire-go/framewire/codec
              desc: pool and aesblock lie below the codecs
        no-io:
          files:
            - "${base-path}/pool/**"
            - "${base-path}/aesblock/**"
            - "${base-path}/codec/**"
            - "${base-path}/internal/stack/**"
            - "!$test"
          deny:
            - pkg: github.com/framewire-go/framewire/engine
              desc: protocols lie below the engine
            - pkg: net$
              desc: protocol code does no I/O
            - pkg: net/http
              desc: protocol code does no I/O
        engine:
          files: ["${base-path}/engine/**", "!$test"]
          deny:
            - pkg: github.com/framewire-go/framewire/codec/
              desc: the engine knows the contracts in codec, and no protocol
        machine:
          files: ["${base-path}/engine/internal/machine/**", "!$test"]
          deny:
            - { pkg: net, desc: the machine does no I/O }
            - { pkg: os, desc: the machine does no I/O }
            - { pkg: syscall, desc: the machine does no I/O }
            - { pkg: golang.org/x/sys, desc: the machine does no I/O }
            - { pkg: context, desc: the machine never waits }
            - { pkg: github.com/framewire-go/framewire/engine$, desc: it lies above the machine }
            - { pkg: github.com/framewire-go/framewire/engine/internal/driver, desc: it lies above the machine }
            - { pkg: github.com/framewire-go/framewire/engine/internal/sock, desc: the machine does no I/O }
        machine-locks: # only what connections share has a lock of its own
          files:
            - "${base-path}/engine/internal/machine/**"
            - "!${base-path}/engine/internal/machine/budget/**"
            - "!${base-path}/engine/internal/machine/output/**"
            - "!$test"
          deny:
            - { pkg: sync$, desc: a connection's lock belongs to the driver }
        below-the-tools:
          files:
            - "${base-path}/pool/**"
            - "${base-path}/aesblock/**"
            - "${base-path}/codec/**"
            - "${base-path}/engine/**"
            - "!$test"
          deny:
            - { pkg: github.com/framewire-go/framewire/loadgen, desc: it lies above the engine }
            - { pkg: github.com/framewire-go/framewire/mtdauth, desc: it lies above the engine }
            - { pkg: github.com/framewire-go/framewire/benchmarks, desc: it lies above the engine }
            - { pkg: github.com/framewire-go/framewire/profiles, desc: it lies above the engine }
            - { pkg: github.com/redis, desc: embedders must not link it }
            - { pkg: go.yaml.in, desc: embedders must not link it }
            - { pkg: github.com/HdrHistogram, desc: embedders must not link it }
        testkit:
          files: ["$all", "!$test", "!${base-path}/internal/testkit/**", "!${base-path}/codec/codectest/**"]
          deny:
            - { pkg: github.com/framewire-go/framewire/internal/testkit, desc: only tests import test helpers }
            - { pkg: github.com/framewire-go/framewire/codec/codectest, desc: only tests import test helpers }
        peers:
          files: ["${base-path}/benchmarks/peers/**", "!$test"]
          deny:
            - pkg: github.com/framewire-go/framewire/internal
              desc: the program is also built against other revisions, whose internal packages differ
        gnet:
          files: ["$all", "!${base-path}/engine/**", "!${base-path}/benchmarks/peers/**"]
          deny:
            - pkg: github.com/panjf2000/gnet
              desc: gnet appears in the engine only
        command-line:
          files: ["$all", "!${base-path}/cmd/**"]
          deny:
            - pkg: github.com/spf13
              desc: flags belong to the command
        metrics:
          files: ["$all", "!${base-path}/cmd/**", "!${base-path}/engine/metrics/**", "!$test"]
          deny:
            - pkg: github.com/prometheus
              desc: only engine/metrics and the command link a metrics library
    errcheck:
      exclude-functions:
        - (*github.com/spf13/cobra.Command).MarkFlagRequired
        - (*github.com/spf13/cobra.Command).MarkFlagFilename
        - (*github.com/spf13/cobra.Command).MarkFlagDirname
        - (*github.com/spf13/cobra.Command).RegisterFlagCompletionFunc
    forbidigo: # only in the machine; see the exclusions
      analyze-types: true
      forbid:
        - pattern: ^time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTimer|NewTicker)$
          msg: the machine is told the time, so that a simulation can run it
    gocritic:
      disabled-checks: [appendAssign, ifElseChain, exitAfterDefer]
    misspell:
      ignore-rules: [mosquitto]
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: context-as-argument
          arguments: [{ allowTypesBefore: "*testing.T,*testing.B,testing.TB" }]
        - name: error-naming
        - name: error-return
        - name: exported
        - name: indent-error-flow
        - name: package-comments
        - name: receiver-naming
        - name: superfluous-else
        - name: var-naming

  exclusions:
    presets: [std-error-handling]
    rules:
      - linters: [forbidigo]
        path-except: ^engine/internal/machine/

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/framewire-go/framewire]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
