module github.com/seatamysql/seatamysql/test/interop

go 1.26.0

require (
	github.com/go-sql-driver/mysql v1.11.0
	github.com/seatamysql/seatamysql v0.0.0
	github.com/stretchr/testify v1.12.1
	google.golang.org/protobuf v1.36.12
)

require (
	filippo.io/edwards25519 v1.2.0 // indirect
	go.yaml.in/yaml/v3 v3.0.6 // indirect
)

replace github.com/seatamysql/seatamysql => ../..
