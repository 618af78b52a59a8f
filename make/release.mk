CI_TARGETS += api-check try-readme try-install

.PHONY: api-check api-record try-readme try-install

api-check:
	scripts/api check

api-record:
	scripts/api record

try-readme:
	scripts/with-mysql scripts/try-readme

try-install:
	scripts/try-install
