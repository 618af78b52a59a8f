package main

import (
	"net/url"

	"github.com/seatamysql/seatamysql/bench/internal/workload"
)

// contender names a way to run a workload.
type contender string

const (
	plain     contender = "plain"
	outside   contender = "outside"
	atFloor   contender = "floor"
	handXA    contender = "hand-xa"
	at        contender = "at"
	release   contender = "release"
	atTCP     contender = "at-tcp"
	atCluster contender = "at-cluster"
	atApache  contender = "at-apache"
	java      contender = "java"
	tccMode   contender = "tcc"
	xaMode    contender = "xa"
)

func (c contender) title() string {
	return map[contender]string{
		plain:     "Plain driver, not atomic",
		outside:   "This driver, no global transaction",
		atFloor:   "The floor: AT's SQL alone",
		handXA:    "XA by hand, no coordinator",
		at:        "This driver, AT",
		release:   "The first release, AT",
		atTCP:     "This driver, AT, seataProtocol=tcp",
		atCluster: "This driver, AT, on three nodes",
		atApache:  "This driver, AT, on Apache's server",
		java:      "Java client, on Apache's server",
		tccMode:   "This driver, TCC",
		xaMode:    "This driver, XA",
	}[c]
}

func (c contender) usesApache() bool { return c == atApache || c == java }

func (c contender) usesCoordinator() bool { return c != plain && c != atFloor && c != handXA }

// arguments returns the command line of bench/client. The database's address may be that of a relay to the server.
func (c contender) arguments(server, database, coordinator string) []string {
	protocol := "auto"
	if c == atTCP {
		protocol = "tcp"
	}
	driver, style, params := "seata-mysql", "global", "&seataTC="+coordinator+"&seataProtocol="+protocol
	switch c {
	case plain:
		driver, style, params = "mysql", "local", ""
	case handXA:
		driver, style, params = "mysql", "hand-xa", ""
	case tccMode:
		driver, style, params = "mysql", "tcc", ""
	case atFloor:
		driver, style, params = "mysql", "floor", "&multiStatements=true"
	case outside:
		style = "local"
	case xaMode:
		params += "&seataMode=xa"
	}
	both := dsns(database, params)
	if driver == "seata-mysql" {
		// Under a second name, each branch would take its locks twice.
		for i, name := range workload.DatabaseNames() {
			both[i] += "&seataResource=" + url.QueryEscape("mysql://"+server+"/"+name)
		}
	}
	return []string{"-driver", driver, "-style", style, "-coordinator", coordinator, "-protocol", protocol, both[0], both[1]}
}
