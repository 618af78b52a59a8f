CI_TARGETS += interop

.PHONY: interop

# The suite starts its own database servers: MariaDB, or the program in $SEATA_TEST_MYSQLD.
interop:
	scripts/need mariadb jdk maven etcd
	go test -C test/interop $(TESTFLAGS) ./...
	go test -C test/interop/suite -parallel 3 -timeout 20m $(TESTFLAGS) ./...
