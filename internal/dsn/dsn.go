// Package dsn reads a go-sql-driver/mysql DSN together with the driver's own parameters.
package dsn

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/go-sql-driver/mysql"

	"github.com/seatamysql/seatamysql/internal/lockwait"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/wire/credential"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

const (
	defaultCoordinator = "127.0.0.1:8091"
	defaultSweepAge    = 24 * time.Hour
	maxResource        = 256
)

// The values of seataUndoFormat.
const (
	FormatBinary  = "binary"
	FormatJackson = "jackson"
)

// Settings is a parsed DSN.
type Settings struct {
	MySQL          *mysql.Config
	Coordinator    tclink.Config
	XA             bool
	Batch          bool
	Upgrading      bool // instances of the first release share the database
	CommittedReads bool // plain reads hide undecided changes
	LockWait       time.Duration
	SweepAge       time.Duration
	JavaZone       *time.Location // of the Java services that share the database; may be nil

	resource, format string
	triggers         []string
}

// Parse reads a DSN. Its errors show neither the password nor the token.
func Parse(dsn string) (s *Settings, err error) {
	defer func() {
		if recover() != nil { // mysql.ParseDSN's answer to some parameters that it has dropped
			s, err = nil, errors.New("seata: invalid DSN: go-sql-driver/mysql no longer supports one of its parameters")
		}
	}()
	s = &Settings{Batch: true, LockWait: lockwait.Default, SweepAge: defaultSweepAge}
	s.Coordinator = tclink.FromEnvironment(cmp.Or(os.Getenv("SEATA_TC"), defaultCoordinator))
	slash := strings.LastIndexByte(dsn, '/') + 1
	if err := unescapedSlash(dsn[:slash]); err != nil {
		return nil, fmt.Errorf("seata: invalid DSN: %w", err)
	}
	database, params, _ := strings.Cut(dsn[slash:], "?")
	var kept []string
	for param := range strings.SplitSeq(params, "&") {
		name, escaped, _ := strings.Cut(param, "=")
		if !strings.HasPrefix(strings.ToLower(name), "seata") {
			kept = append(kept, param)
		} else if value, err := url.QueryUnescape(escaped); err != nil {
			return nil, fmt.Errorf("seata: invalid DSN: %.40q is not URL-escaped", name)
		} else if err := s.set(name, value); err != nil {
			return nil, fmt.Errorf("seata: invalid DSN: %.40q: %w", name, err)
		}
	}
	if s.XA && s.CommittedReads {
		return nil, errors.New("seata: invalid DSN: seataReads=committed is for AT mode; an XA branch shows nothing before it is decided")
	}
	plain := dsn[:slash] + database
	if rest := strings.Join(kept, "&"); rest != "" {
		plain += "?" + rest
	}
	s.MySQL, err = mysql.ParseDSN(plain)
	if err != nil {
		if strings.Contains(err.Error(), "default addr for network") { // it quotes what it took for one, which may be the password
			err = errors.New("expected user:password@tcp(host:port)/database")
		}
		return nil, fmt.Errorf("seata: invalid DSN: %w", err)
	}
	return s, nil
}

// unescapedSlash explains a DSN whose last slash, which should precede the database, comes after one of our parameters.
func unescapedSlash(head string) error {
	if !strings.Contains(head, "?seata") && !strings.Contains(head, "&seata") {
		return nil
	}
	_, addrs, _ := strings.Cut(head, "seataTC=")
	addrs, _, _ = strings.Cut(addrs, "&")
	if strings.Contains(addrs, "://") {
		return fmt.Errorf("seataTC: %w", tclink.ErrURL)
	}
	return errors.New("write each / in a parameter's value as %2F")
}

func (s *Settings) set(name, value string) (err error) {
	switch name {
	case "seataTC":
		s.Coordinator.Addrs = value
	case "seataProtocol":
		s.Coordinator.Protocol, err = value, oneOf(value, "auto", "grpc", "tcp")
	case "seataToken":
		s.Coordinator.SetToken(value)
	case "seataTokenFile":
		s.Coordinator.SetTokenFile(value)
	case "seataTLS":
		s.Coordinator.TLS, err = tlsConfig(value)
	case "seataMode":
		s.XA, err = value == "xa", oneOf(value, "at", "xa")
	case "seataReads":
		s.CommittedReads, err = value == "committed", oneOf(value, "plain", "committed")
	case "seataResource":
		s.resource = value
		if value == "" || len(value) > maxResource || strings.ContainsFunc(value, func(r rune) bool { return r == ',' || !unicode.IsPrint(r) }) {
			err = fmt.Errorf("must be 1 to %d printable bytes without a comma", maxResource)
		} else if strings.ContainsAny(value, "?@") {
			err = errors.New("must hold neither options nor credentials; cut a JDBC URL at its ?")
		}
	case "seataUndoFormat":
		s.format, err = value, oneOf(value, FormatBinary, FormatJackson)
	case "seataJavaZone":
		s.JavaZone, err = time.LoadLocation(value)
		if err != nil || value == "" {
			err = errors.New("must be a time zone such as UTC or Asia%2FShanghai, which the system's zone database or package time/tzdata knows")
		}
	case "seataAllowTriggers":
		s.triggers = strings.Split(value, ",")
	case "seataLockWait":
		s.LockWait, err = duration(value, 0)
	case "seataSweepAge":
		s.SweepAge, err = duration(value, time.Second)
	case "seataBatch":
		s.Batch, err = boolean(value)
	case "seataUpgrading":
		s.Upgrading, err = boolean(value)
	default:
		err = errors.New("unknown parameter; the driver's are seataTC, seataProtocol, seataToken, seataTokenFile, seataTLS, seataMode, seataReads, seataResource," +
			" seataUndoFormat, seataJavaZone, seataAllowTriggers, seataLockWait, seataSweepAge, seataBatch and seataUpgrading")
	}
	return err
}

func oneOf(value string, choices ...string) error {
	if slices.Contains(choices, value) {
		return nil
	}
	return fmt.Errorf("must be %s", strings.Join(choices, " or "))
}

func boolean(value string) (bool, error) {
	on, err := strconv.ParseBool(value)
	if err != nil {
		return false, oneOf(value, "true", "false")
	}
	return on, nil
}

func duration(value string, least time.Duration) (time.Duration, error) {
	d, err := time.ParseDuration(value)
	if err != nil || d < least {
		return 0, fmt.Errorf("must be a duration such as 30s, and at least %v", least)
	}
	return d, nil
}

// tlsConfig reads true, false, or the path of the certificates to trust.
func tlsConfig(value string) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if on, err := strconv.ParseBool(value); err == nil {
		if !on {
			config = nil
		}
		return config, nil
	}
	if info, err := os.Stat(value); err != nil || !info.Mode().IsRegular() {
		return nil, errors.New("must be true, false, or the path of a PEM file with the certificates to trust")
	}
	var err error
	config.RootCAs, err = credential.ReadAuthorities(value)
	return config, err
}

// Resource returns the id under which a database of the DSN's server is known to the coordinator.
// For another database than the DSN's, it is the id that a DSN naming that one would have.
func (s *Settings) Resource(database string) string {
	escaped := strings.ReplaceAll(database, ",", "%2C")
	switch {
	case s.resource == "":
		return "mysql://" + s.MySQL.Addr + "/" + escaped
	case database == s.MySQL.DBName:
		return s.resource
	}
	return strings.TrimSuffix(s.resource, "/"+s.MySQL.DBName) + "/" + escaped
}

// NamesResource reports whether the DSN has a seataResource.
func (s *Settings) NamesResource() bool { return s.resource != "" }

// Format returns the format of the undo records to write. A resource that Java shares needs Java's.
func (s *Settings) Format() string {
	if s.format == "" && s.SharedWithJava() {
		return FormatJackson
	}
	return cmp.Or(s.format, FormatBinary)
}

// SharedWithJava reports whether the resource id is one that a Java service would have.
func (s *Settings) SharedWithJava() bool { return strings.HasPrefix(s.resource, "jdbc:") }

// AllowsTriggers reports whether seataAllowTriggers lists a table.
func (s *Settings) AllowsTriggers(table plan.Name) bool {
	return slices.Contains(s.triggers, table.Schema+"."+table.Name) || table.Schema == s.MySQL.DBName && slices.Contains(s.triggers, table.Name)
}
