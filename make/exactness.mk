SEQUENCES ?= 20000
SEED ?= 1
FUZZTIME ?= 30s

.PHONY: test-exactness fuzz-sql bench-branch

# The long form of what `make test` runs briefly.
test-exactness:
	scripts/with-mysql go test -timeout 0 -v -run 'Sequences|LargeStatements' ./test/exactness -sequences $(SEQUENCES) -seed $(SEED) -rows 100000

fuzz-sql:
	go test -run '^$$' -fuzz FuzzParse -fuzztime $(FUZZTIME) -fuzzminimizetime 10x ./sqlparse
	go test -run '^$$' -fuzz FuzzDecode -fuzztime $(FUZZTIME) -fuzzminimizetime 10x ./internal/at/undolog

bench-branch:
	scripts/with-mysql go test -run '^$$' -bench Branch -benchtime 3x ./test/exactness
