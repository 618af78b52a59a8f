# The root module's tests run the examples, and compare what they print.
CI_TARGETS += demo-cluster test-datalayers

.PHONY: demo-services demo-mixed demo-trip demo-cluster test-otel test-datalayers

demo-services:
	@scripts/with-mysql go run ./examples/services

demo-mixed:
	@scripts/with-mysql go run ./examples/mixed

demo-trip:
	@scripts/with-mysql go run ./examples/trip

# It fails unless the books balance.
demo-cluster:
	@go build -o target/demo/ ./cmd/seata-tc
	@scripts/with-mysql go run ./examples/cluster -seata-tc target/demo/seata-tc

# `make test` covers it too.
test-otel:
	scripts/with-mysql go test $(TESTFLAGS) ./otelseata

# The layers send other SQL to each kind of server.
# `make lint` vets this module. Doing it here too would analyse all its dependencies again.
test-datalayers:
	scripts/with-mysql go test -C test/datalayers -vet=off $(TESTFLAGS) .
	scripts/with-mysql --mysql8 go test -C test/datalayers -vet=off $(TESTFLAGS) .
