# "make help" lists the targets. ARGS goes to the program that a target runs.

GOLANGCI_LINT_VERSION := v2.15.0
GOLANGCI_LINT ?= .tools/golangci-lint-$(GOLANGCI_LINT_VERSION)
RELEASE_TARGETS := linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 freebsd/amd64 freebsd/arm64
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
FUZZTIME ?= 30s
FUZZ ?= .
BENCH ?= .
PACKAGES ?= ./...
SOAKTIME ?= 10m
SEED ?= 1
SEEDS ?= 1000000
FILEMIB ?= 2048
SUBSCRIBERS ?= 10000
TOPICSTIME ?= 5m
POLICY ?= .

# For code that is compiled only to be checked, or to run once.
QUICKLY := -N -l -dwarf=false

# With the command's profile, every package would be compiled a second time.
GO_TEST := go run ./internal/testkit/runtests
TEST_FLAGS := -pgo=off

.PHONY: help test test-race lint cross fuzz soak scale-download scale-topics simulate mutate api bench bench-peers bench-compare bench-gate-check pgo dist check-install

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.* ## /\1: /p' Makefile

test: ## Run the tests, and list any that were skipped for lack of a program
	$(GO_TEST) $(TEST_FLAGS) ./... $(ARGS)

test-race: ## Run them under the race detector, with expired bytes poisoned
	$(GO_TEST) $(TEST_FLAGS) -vet=off -race -tags framewire_debug $(PACKAGES) $(ARGS)

lint: $(GOLANGCI_LINT) ## Lint both modules, tests included
	GOFLAGS="$$(go env GOFLAGS) -pgo=off" $(abspath $(GOLANGCI_LINT)) run $(ARGS)
	cd benchmarks/peers && $(abspath $(GOLANGCI_LINT)) run $(ARGS)

.tools/golangci-lint-%:
	GOBIN='$(CURDIR)/.tools' go install -gcflags='all=$(QUICKLY)' -gcflags=std=-dwarf=false -ldflags='-s -w' \
		github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$*
	mv .tools/golangci-lint $@

CROSS ?= $(filter-out $(shell go env GOOS)/$(shell go env GOARCH),$(RELEASE_TARGETS)) windows/amd64 netbsd/amd64 openbsd/amd64

cross: ## Compile and vet for the other release targets, Windows, NetBSD and OpenBSD
	@set -e; for target in $(CROSS); do \
		echo "cross $$target"; \
		export CGO_ENABLED=0 GOOS=$${target%/*} GOARCH=$${target#*/}; \
		go build -pgo=off -gcflags='all=$(QUICKLY)' ./...; \
		go vet -pgo=off -gcflags='all=$(QUICKLY)' ./...; \
	done

# Go would spend up to a minute, in place of fuzzing, on shortening each new input.
fuzz: ## Run each fuzz target in PACKAGES that matches FUZZ, for FUZZTIME
	@set -e; for package in $$(go list $(PACKAGES)); do \
		tests=$$(go test $(TEST_FLAGS) -list '$(FUZZ)' $$package); \
		for target in $$(echo "$$tests" | grep '^Fuzz'); do \
			echo "fuzz $$package $$target"; \
			go test $(TEST_FLAGS) -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 100x $$package $(ARGS); \
		done; \
	done

soak: ## Soak every protocol for SOAKTIME, beside clients that misbehave
	go test $(TEST_FLAGS) -count=1 -v -timeout 0 -run '^TestSoak$$' $(ARGS) ./internal/soak -soak.time $(SOAKTIME) -soak.seed $(SEED)

scale-download: ## Send a file of FILEMIB MiB to a slow reader, and time another client's echo (Linux)
	go test $(TEST_FLAGS) -count=1 -v -timeout 0 -run '^TestLargeFileToSlowReader$$' ./internal/soak -download.mib $(FILEMIB) $(ARGS)

scale-topics: ## Publish to SUBSCRIBERS, some slow, for TOPICSTIME under each policy that matches POLICY (Linux)
	go test $(TEST_FLAGS) -count=1 -v -timeout 0 -run '^TestManySubscribers$$/$(POLICY)' ./internal/soak -topics.subscribers $(SUBSCRIBERS) -topics.time $(TOPICSTIME) $(ARGS)

simulate: ## Check the rules of connections and of datagrams on SEEDS simulated runs, from SEED
	go test $(TEST_FLAGS) -count=1 -timeout 0 -run '^TestSimulation$$' $(ARGS) ./engine/internal/sim ./engine/internal/datagram -sim.seed $(SEED) -sim.seeds $(SEEDS)

mutate: ## Plant small faults in the connection's state machine, and list those that no test catches
	go run -pgo=off ./internal/testkit/mutate -then './engine/internal/sim -test.run=^TestSimulation$$ -sim.seeds=500' $(ARGS) ./engine/internal/machine/...

api: ## Record additions to the Go API and the command's flags, for good
	go test $(TEST_FLAGS) -count=1 -run '^TestRecorded' ./internal/repocheck ./cmd/framewire -record

bench: ## Run the micro-benchmarks and the end-to-end ones that match BENCH
	go test -run '^$$' -bench '$(BENCH)' -benchmem $(ARGS) ./pool ./aesblock ./codec/... ./engine/... ./benchmarks ./internal/soak

bench-peers: ## Measure beside net, gnet, nbio and netpoll (Linux, two idle cores)
	cd benchmarks/peers && go run . $(ARGS)

bench-compare: ## Judge the working tree's benchmarks against those of BASE=ref
	go run -pgo=off ./cmd/framewire compare --base '$(BASE)' --output bench-compare $(ARGS)

bench-gate-check: ## Show that bench-compare catches planted regressions
	go run ./benchmarks/internal/gatecheck $(ARGS)

pgo: ## Refresh the profile that the command is built with
	set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; \
	go build -pgo=off -trimpath -o "$$scratch/framewire" ./cmd/framewire; \
	for load in 'dtronix --size 40 --depth 1' 'dtronix --size 40 --depth 128' 'mq --size 40 --depth 128' 'dtronix --size 2000 --depth 8'; do \
		"$$scratch/framewire" profile --proto $$load -d 5s -o "$$scratch/$$load"; \
	done; \
	go test -pgo=off -trimpath -run '^$$' -bench LoadLocal -benchtime 1x -o "$$scratch/test" -cpuprofile "$$scratch/load.pprof" ./cmd/framewire; \
	go tool pprof -proto -output cmd/framewire/default.pgo "$$scratch"/*/cpu.pprof "$$scratch/load.pprof"

dist: ## Build the release archives and their checksums in dist/
	rm -rf dist
	@set -e; for target in $(RELEASE_TARGETS); do \
		os=$${target%/*}; arch=$${target#*/}; name='framewire_$(subst /,-,$(VERSION))'_$${os}_$$arch; \
		echo "dist/$$name.tar.gz"; \
		CGO_ENABLED=0 GOOS=$$os GOARCH=$$arch go build -trimpath -ldflags '-s -w -X main.release=$(VERSION)' \
			-o "dist/$$name/framewire" ./cmd/framewire; \
		cp -R LICENSE README.md docs "dist/$$name"; \
		tar -C dist -czf "dist/$$name.tar.gz" "$$name"; \
		rm -r "dist/$$name"; \
	done
	cd dist && $$(command -v sha256sum || echo shasum -a 256) *.tar.gz > SHA256SUMS

check-install: ## Check that "go install" and "go get" work on the last commit
	.ci/check-install
