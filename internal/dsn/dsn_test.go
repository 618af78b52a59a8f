package dsn_test

import (
	"encoding/pem"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/dsn"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
)

const base = "app:hunter2@tcp(db:3306)/shop?"

func parse(t *testing.T, text string) *dsn.Settings {
	t.Helper()
	s, err := dsn.Parse(text)
	require.NoError(t, err)
	return s
}

func TestTheDriversParametersAreTakenOutAndTheRestKept(t *testing.T) {
	s := parse(t, base+"parseTime=true&seataTC=a:1,b:2&sql_mode=%27ANSI%27&seataProtocol=tcp&seataMode=xa&seataLockWait=3s&loc=Asia%2FShanghai"+
		"&seataSweepAge=2h&seataBatch=false&seataToken=a%26b&seataAllowTriggers=t,far.u&seataJavaZone=UTC&seataUpgrading=true")
	plain, err := mysql.ParseDSN(base + "parseTime=true&sql_mode=%27ANSI%27&loc=Asia%2FShanghai")
	require.NoError(t, err)
	assert.Equal(t, plain.FormatDSN(), s.MySQL.FormatDSN())
	assert.Equal(t, []string{"a:1,b:2", "tcp", "a&b"}, []string{s.Coordinator.Addrs, s.Coordinator.Protocol, s.Coordinator.Token})
	assert.Equal(t, []time.Duration{3 * time.Second, 2 * time.Hour}, []time.Duration{s.LockWait, s.SweepAge})
	assert.True(t, s.XA)
	assert.False(t, s.Batch)
	assert.True(t, s.Upgrading)
	assert.Equal(t, time.UTC, s.JavaZone)
	for table, allowed := range map[plan.Name]bool{
		{Schema: "shop", Name: "t"}: true, {Schema: "far", Name: "u"}: true, {Schema: "far", Name: "t"}: false, {Schema: "shop", Name: "u"}: false,
	} {
		assert.Equal(t, allowed, s.AllowsTriggers(table), table)
	}
}

func TestTheCoordinatorDefaultsToTheEnvironmentThenLoopback(t *testing.T) {
	t.Setenv("SEATA_TC", "")
	assert.Equal(t, "127.0.0.1:8091", parse(t, base).Coordinator.Addrs)
	t.Setenv("SEATA_TC", "tc:1")
	t.Setenv("SEATA_TC_TOKEN", "secret")
	assert.Equal(t, "tc:1", parse(t, base).Coordinator.Addrs)
	assert.Equal(t, "secret", parse(t, base).Coordinator.Token)
	assert.Equal(t, "tc:2", parse(t, base+"seataTC=tc:2").Coordinator.Addrs)
}

func TestTheResourceIDNamesTheDatabaseAlone(t *testing.T) {
	for _, text := range []string{base, base + "parseTime=true", "other:p@ss/w:rd@tcp(db)/shop"} {
		s := parse(t, text)
		assert.Equal(t, "mysql://db:3306/shop", s.Resource("shop"), text)
		assert.Equal(t, "mysql://db:3306/a%2Cb", s.Resource("a,b"), text)
		assert.Equal(t, dsn.FormatBinary, s.Format())
	}
	const java = "jdbc:mysql://db:3306/"
	s := parse(t, base+"seataResource="+url.QueryEscape(java+"shop"))
	assert.Equal(t, []string{java + "shop", java + "far", dsn.FormatJackson}, []string{s.Resource("shop"), s.Resource("far"), s.Format()})
}

func TestTLSTrustsTheSystemOrAFile(t *testing.T) {
	assert.Nil(t, parse(t, base+"seataTLS=false").Coordinator.TLS)
	assert.Nil(t, parse(t, base+"seataTLS=true").Coordinator.TLS.RootCAs)

	certificate, pool := tcfixture.Certificate(t)
	path := filepath.Join(t.TempDir(), "ca.pem")
	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Certificate[0]})
	classicMac := strings.ReplaceAll(string(text), "\n", "\r")
	utf16 := "\xff\xfe" + strings.Join(strings.Split(string(text), ""), "\x00") + "\x00"
	for _, saved := range []string{string(text), "\ufeff" + strings.ReplaceAll(string(text), "\n", "\r\n"), "# joined\n\ufeff" + string(text), utf16, classicMac} {
		require.NoError(t, os.WriteFile(path, []byte(saved), 0o600))
		assert.True(t, pool.Equal(parse(t, base+"seataTLS="+url.QueryEscape(path)).Coordinator.TLS.RootCAs))
	}
	require.NoError(t, os.WriteFile(path, []byte("nothing"), 0o600))
	_, err := dsn.Parse(base + "seataTLS=" + url.QueryEscape(path))
	require.ErrorContains(t, err, "no PEM certificate")
}

func badDSNs() map[string]string {
	return map[string]string{
		base + "seataTc=a:1":                             `"seataTc": unknown parameter`,
		base + "SeataTC=a:1":                             "unknown parameter",
		base + "seataProtocol=http":                      "auto or grpc or tcp",
		base + "seataMode":                               "at or xa",
		base + "seataLockWait=10":                        "such as 30s",
		base + "seataLockWait=-1s":                       "at least 0s",
		base + "seataSweepAge=1ms":                       "at least 1s",
		base + "seataBatch=maybe":                        "true or false",
		base + "seataUndoFormat=json":                    "binary or jackson",
		base + "seataJavaZone=Mars":                      "time zone",
		base + "seataResource=a,b":                       "without a comma",
		base + "seataResource=a%0Ab":                     "printable",
		base + "seataResource=jdbc:s%3Fpassword=hunter2": "cut a JDBC URL",
		base + "seataTLS=absent.pem":                     "PEM file",
		base + "seataToken=hunter2%":                     "URL-escaped",
		base + "seataResource=jdbc:mysql://db/s":         "%2F",
		base + "seataToken=hunter2/hunter2":              "%2F",
		base + "seataTC=http://tc:8091&timeout=1s":       "without a scheme",
		base + "seataTC=a:1,grpc://u:hunter2@b:1":        "without a scheme",
		base + "strict=true":                             "no longer supports",
		base + "parseTime=perhaps":                       "perhaps",
		"app:hunter2/shop":                               "user:password@tcp",
		"app:hunter2@tcp(db:3306)":                       "slash",
		"mysql://app:hunter2@db:3306/shop":               "user:password@tcp",
	}
}

func TestErrorsNameTheCauseAndNoSecret(t *testing.T) {
	for text, cause := range badDSNs() {
		_, err := dsn.Parse(text)
		require.ErrorContains(t, err, cause, text)
		assert.NotContains(t, err.Error(), "hunter2", text)
	}
}

func FuzzParse(f *testing.F) {
	for text := range badDSNs() {
		f.Add("", text[strings.IndexByte(text, '?')+1:])
	}
	f.Add("p@/?&", "seataTC=a:1&timeout=1s&time_zone=%27UTC%27")
	f.Fuzz(func(t *testing.T, password, params string) {
		if strings.Contains(params, "seataTLS") {
			return // it reads files
		}
		s, err := dsn.Parse("app:hunter2" + password + "@tcp(db:3306)/shop?" + params)
		if strings.Contains(params, "hunter2") || strings.Contains(params, "@") {
			return // the password is then not where this test thinks
		}
		if err != nil {
			assert.NotContains(t, err.Error(), "hunter2")
			return
		}
		assert.NotContains(t, s.Resource(s.MySQL.DBName), "hunter2")
		for name := range s.MySQL.Params {
			assert.False(t, strings.HasPrefix(name, "seata"), "%q would reach the server", name)
		}
	})
}
