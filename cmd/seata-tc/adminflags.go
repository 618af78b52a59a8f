package main

import (
	"crypto/tls"
	"os"

	"github.com/seatamysql/seatamysql/internal/tc/admin"
)

// adminFlags say how to reach a running coordinator.
type adminFlags struct {
	Admin          string `group:"Connection" default:"${admin}" placeholder:"ADDR" help:"The coordinator's admin address, as host:port or a URL. The default is ${admin}."`
	AdminToken     string `group:"Connection" env:"-" aliases:"token" placeholder:"TOKEN" help:"Its token. Prefer $$SEATA_TC_ADMIN_TOKEN or $$SEATA_TC_TOKEN, which other users cannot see."`
	AdminTokenFile string `group:"Connection" env:"-" aliases:"token-file" placeholder:"FILE" help:"File that holds its token ($$SEATA_TC_ADMIN_TOKEN_FILE, $$SEATA_TC_TOKEN_FILE)."`
	AdminCA        string `group:"Connection" name:"admin-ca" placeholder:"FILE" help:"Use HTTPS, and trust these PEM authorities."`
}

// token prefers the flags, then the admin address's variables, then the clients', as serve does.
func (f adminFlags) token() (string, error) {
	token, file := f.AdminToken, f.AdminTokenFile
	for _, variable := range []string{"SEATA_TC_ADMIN_TOKEN", "SEATA_TC_TOKEN"} {
		if token == "" && file == "" {
			token, file = os.Getenv(variable), os.Getenv(variable+"_FILE")
		}
	}
	return readToken("--admin-token", token, file)
}

func (f adminFlags) client() (*admin.Client, error) {
	token, err := f.token()
	if err != nil {
		return nil, err
	}
	if f.AdminCA == "" {
		return admin.NewClient(f.Admin, token, nil)
	}
	authorities, err := readAuthorities("--admin-ca", f.AdminCA)
	if err != nil {
		return nil, err
	}
	return admin.NewClient(f.Admin, token, &tls.Config{RootCAs: authorities, MinVersion: tls.VersionTLS12})
}

type listFlags struct {
	adminFlags `embed:""`
	Limit      int `default:"${limit}" help:"Entries in a list, up to 10000."`
}
