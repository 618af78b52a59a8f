# docs/chaos.md describes these. For example: make chaos CHAOSFLAGS='-mode xa -duration 5m -seed 7'
CI_TARGETS += chaos-ci

CHAOSFLAGS ?=
CHAOS = target/chaos/chaos -seata-tc target/chaos/seata-tc

.PHONY: chaos chaos-ci chaos-cluster chaos-sabotage chaos-programs

chaos: chaos-programs
	$(CHAOS) $(CHAOSFLAGS)

# The short runs have a seed that deals every kind of kill early.
chaos-ci: chaos-programs
	go test -C test/chaos .
	$(CHAOS) -duration 55s
	$(CHAOS) -duration 12s -fault-every 1s -switchovers=false -seed 14 -mode tcc
	$(CHAOS) -duration 12s -fault-every 1s -switchovers=false -seed 14 -mode xa

chaos-cluster: chaos-programs
	$(CHAOS) -cluster -duration 5m -rate 50 -fault-every 6s -timeout 8s $(CHAOSFLAGS)

# Passes only if the bank finds violations, which is its exit status 1, with each broken coordinator.
chaos-sabotage: chaos-programs
	for tag in sabotage_locks sabotage_durability; do \
		go build -tags $$tag -o target/chaos/$$tag ./cmd/seata-tc || exit; \
		$(CHAOS) -seata-tc target/chaos/$$tag -settle 15s $(CHAOSFLAGS); \
		[ $$? = 1 ] || { echo "The bank did not notice $$tag." >&2; exit 1; }; \
	done

chaos-programs:
	@[ -n "$${SEATA_TEST_MYSQLD:-}" ] || scripts/need mariadb
	go build -o target/chaos/ ./cmd/seata-tc
	go build -C test/chaos -o ../../target/chaos/ .
