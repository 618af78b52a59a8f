# Narrow a run with, for example: make bench BENCHFLAGS='-workloads transfer -clients 16 -no-java'
BENCHFLAGS ?=

CI_TARGETS += test-bench

.PHONY: bench bench-coordinator bench-reads bench-failover bench-replication bench-catch-up bench-steady test-bench

bench:
	@scripts/need git $(if $(findstring mariadb,$(BENCHFLAGS)),mariadb) $(if $(findstring -no-java,$(BENCHFLAGS)),,jdk maven)
	go run -C bench ./compare $(BENCHFLAGS)

bench-coordinator:
	go run -C bench ./coordload $(BENCHFLAGS)

bench-reads:
	@scripts/with-mysql go test ./driver -run NONE -bench Reads -benchtime 10s $(BENCHFLAGS)

# The next four measure a cluster of three nodes. docs/performance.md describes them.
NODES = go run -C bench ./coordload -nodes 3 -duration 0 -failovers 0 -locks 0

bench-failover:
	$(NODES) -failovers 20 $(BENCHFLAGS)

bench-replication:
	go run -C bench ./compare -workloads transfer -clients 16 -networks direct -contenders at,at-cluster -rounds 10 -turns 1 $(BENCHFLAGS)

bench-catch-up:
	$(NODES) -locks 1000000 $(BENCHFLAGS)

bench-steady:
	$(NODES) -duration 5m -rate 2000 $(BENCHFLAGS)

# The three steps share one build of the coordinator.
BENCH_TC = $(CURDIR)/target/bench/seata-tc

test-bench:
	@scripts/need mariadb
	go build -o $(BENCH_TC) ./cmd/seata-tc
	BENCH_SEATA_TC=$(BENCH_TC) go test -C bench -vet=off $(TESTFLAGS) ./compare ./client ./internal/tpcc
	go run -C bench ./coordload -seata-tc $(BENCH_TC) -duration 200ms -crowd-period 2s -locks 1000
	$(NODES) -seata-tc $(BENCH_TC) -duration 200ms -failovers 1 -locks 1000
