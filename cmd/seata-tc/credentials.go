package main

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/seatamysql/seatamysql/internal/wire/credential"
)

func (c *serveCommand) tlsConfig() (*tls.Config, error) {
	if c.TLSCert == "" && c.TLSKey == "" && c.TLSClientCA == "" && c.TLSCA == "" {
		return nil, nil
	}
	if c.TLSCert == "" || c.TLSKey == "" {
		return nil, errors.New("TLS needs both --tls-cert and --tls-key")
	}
	chain, err := readPEM("--tls-cert", c.TLSCert)
	if err != nil {
		return nil, err
	}
	key, err := readPEM("--tls-key", c.TLSKey)
	if err != nil {
		return nil, err
	}
	certificate, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return nil, fmt.Errorf("--tls-cert and --tls-key: %w", err)
	}
	config := &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}
	if c.TLSCA != "" {
		config.RootCAs, err = readAuthorities("--tls-ca", c.TLSCA)
		if err != nil {
			return nil, err
		}
	}
	if c.TLSClientCA != "" {
		config.ClientAuth = tls.RequireAndVerifyClientCert
		config.ClientCAs, err = readAuthorities("--tls-client-ca", c.TLSClientCA)
	}
	return config, err
}

func readAuthorities(flag, file string) (*x509.CertPool, error) {
	pool, err := credential.ReadAuthorities(file)
	return pool, blame(flag, err)
}

func readPEM(flag, file string) ([]byte, error) {
	text, err := credential.ReadText(file)
	return text, blame(flag, err)
}

// readToken takes the values of a flag and of its twin that ends in -file.
func readToken(flag, token, file string) (string, error) {
	token, err := credential.Token(token, file)
	return token, blame(flag+", "+flag+"-file or their environment variables", err)
}

// blame names the flag that an error is about.
func blame(flag string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", flag, err)
}
