# The chaos bank starts on the first release, and is upgraded under load. docs/chaos.md describes it.
CI_TARGETS += test-upgrade

.PHONY: test-upgrade

# It has programs of its own, as CI may be running those of chaos.mk meanwhile.
UPGRADE = target/upgrade/chaos -seata-tc target/upgrade/seata-tc -release target/upgrade/release -duration 15s -timeout 2s -rate 100

test-upgrade:
	@[ -n "$${SEATA_TEST_MYSQLD:-}" ] || scripts/need mariadb
	scripts/build-release target/upgrade/release
	go build -o target/upgrade/ ./cmd/seata-tc
	go build -C test/chaos -o ../../target/upgrade/ .
	$(UPGRADE) -upgrade clients-first $(CHAOSFLAGS)
	$(UPGRADE) -upgrade coordinator-first $(CHAOSFLAGS)
	$(UPGRADE) -upgrade coordinator-first -nodes 3 -duration 7s $(CHAOSFLAGS)
