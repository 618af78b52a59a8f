# Targets that need a database start a throwaway one, unless $SEATA_TEST_MYSQL names a server.
# Narrow a run with, for example: make test PKGS=./driver TESTFLAGS='-run Savepoint'

PKGS ?= ./...
TESTFLAGS ?=
RACE ?= -race

GOLANGCI_LINT_VERSION := 2.15.0
GOLANGCI_LINT = $(or $(shell go env GOBIN),$(firstword $(subst :, ,$(shell go env GOPATH)))/bin)/golangci-lint
MODULES = $(patsubst %/go.mod,%,$(shell find . -name go.mod -not -path '*/testdata/*' -not -path '*/node_modules/*' | sort))

# A file in make/ adds to CI_TARGETS what .ci/run should run after the tests.
CI_TARGETS := test-mysql8 demo

.PHONY: test test-mysql8 demo lint lint-tool race-detector ci-targets

# The tag spares the race detector's build a C library that Pebble would otherwise compile.
test: race-detector
	scripts/with-mysql go test -tags pebblegozstd -timeout 30m $(RACE) $(TESTFLAGS) $(PKGS)

# The races are the same on either server, and this run is much quicker without the detector.
# It uses MySQL 8.4. For another version: make test-mysql8 MYSQL_VERSION=9.6
test-mysql8:
	scripts/with-mysql --mysql8 go test -timeout 30m $(TESTFLAGS) $(PKGS)

demo:
	@scripts/with-mysql go run ./examples/shop

lint: lint-tool
	@status=0; for module in $(MODULES); do \
		echo "lint $$module"; \
		(cd $$module && "$(GOLANGCI_LINT)" run --config "$(CURDIR)/.golangci.yml" ./...) || status=1; \
	done; exit $$status

lint-tool:
	@"$(GOLANGCI_LINT)" version 2>/dev/null | grep -qF ' $(GOLANGCI_LINT_VERSION) ' || \
		go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$(GOLANGCI_LINT_VERSION)

race-detector:
	@[ -z "$(RACE)" ] || [ "$$(go env GOOS)" = darwin ] || \
		{ [ "$$(go env CGO_ENABLED)" = 1 ] && command -v $$(go env CC | cut -d' ' -f1) >/dev/null; } || \
		{ echo "The race detector needs a C compiler and CGO_ENABLED=1. Install gcc, or go without: make test RACE=" >&2; exit 1; }

ci-targets:
	@echo $(CI_TARGETS)

include $(wildcard make/*.mk)
