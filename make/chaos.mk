# docs/chaos.md describes these. For example: make chaos CHAOSFLAGS='-mode xa -duration 5m -seed 7'
CI_TARGETS += chaos-ci

CHAOSFLAGS ?=
CHAOS = target/chaos/chaos -seata-tc target/chaos/seata-tc
# One deal of a cluster's faults, each of them short.
SHORT_NODES = -nodes 3 -node-fault 1s -duration 30s

.PHONY: chaos chaos-ci chaos-cluster chaos-nodes chaos-histories chaos-sabotage chaos-programs

chaos: chaos-programs
	$(CHAOS) $(CHAOSFLAGS)

# The short runs have a seed that deals every kind of kill early.
chaos-ci: chaos-programs
	go test -C test/chaos ./...
	$(CHAOS) -duration 55s
	$(CHAOS) -duration 12s -fault-every 1s -switchovers=false -seed 14 -mode tcc
	$(CHAOS) -duration 12s -fault-every 1s -switchovers=false -seed 14 -mode xa
	$(CHAOS) -duration 10s -fault-every 1s -switchovers=false -seed 14 -mode saga
	$(CHAOS) $(SHORT_NODES) -switchovers=false -fault-every 5s -seed 105
	$(CHAOS) $(SHORT_NODES) -histories

chaos-nodes: chaos-programs
	$(CHAOS) -nodes 3 -duration 20m -fault-every 4s -rate 100 $(CHAOSFLAGS)

chaos-histories: chaos-programs
	$(CHAOS) -nodes 3 -histories -duration 5m -node-fault 4s -rate 500 $(CHAOSFLAGS)

chaos-cluster: chaos-programs
	$(CHAOS) -cluster -duration 5m -rate 50 -fault-every 6s -timeout 8s $(CHAOSFLAGS)

# Passes only if the bank finds violations, which is its exit status 1, with each broken coordinator.
chaos-sabotage: chaos-programs
	for tag in sabotage_locks sabotage_durability; do \
		go build -tags $$tag -o target/chaos/$$tag ./cmd/seata-tc || exit; \
		$(CHAOS) -seata-tc target/chaos/$$tag -settle 15s $(CHAOSFLAGS); \
		[ $$? = 1 ] || { echo "The bank did not notice $$tag." >&2; exit 1; }; \
	done
	go build -tags sabotage_quorum -o target/chaos/sabotage_quorum ./cmd/seata-tc
	for check in "-switchovers=false -fault-every 5s" -histories; do \
		$(CHAOS) -seata-tc target/chaos/sabotage_quorum $(SHORT_NODES) $$check -settle 15s $(CHAOSFLAGS); \
		[ $$? = 1 ] || { echo "The run with $$check did not notice sabotage_quorum." >&2; exit 1; }; \
	done

chaos-programs:
	@[ -n "$${SEATA_TEST_MYSQLD:-}" ] || scripts/need mariadb
	go build -o target/chaos/ ./cmd/seata-tc
	go build -C test/chaos -o ../../target/chaos/ .
