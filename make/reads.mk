CI_TARGETS += reads-sabotage

.PHONY: test-reads reads-sabotage

# The long form of what `make test` runs briefly. exactness.mk sets the defaults.
test-reads:
	scripts/with-mysql go test -timeout 0 -v ./test/reads -sequences $(SEQUENCES) -seed $(SEED)

# Passes only if the test finds a wrong answer once the undoing is broken.
reads-sabotage:
	mkdir -p target
	! scripts/with-mysql go test -count 1 -tags sabotage_reads ./test/reads -sequences 40 >target/reads-sabotage.log 2>&1
	@grep -q "A read differs from the twin's.*error: <nil>" target/reads-sabotage.log || { tail target/reads-sabotage.log; echo "The test did not notice sabotage_reads." >&2; exit 1; }
