package exactness

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/tctest"
)

// group is a schema and the cases that use it. testdata/statements/README.md describes the files.
type group struct {
	name, params   string
	setup, session []string
	cases          []testCase
}

type testCase struct {
	sequence
	line                 int
	gapLocks, unprepared bool
	// outcomes has "" for a step that succeeds, "fails", or a part of its refusal.
	outcomes []string
}

// variant is one way to run every case.
type variant struct {
	name, params string
	session      []string
	tx, prepare  bool
}

func variants() []variant {
	return []variant{
		{name: "autocommit"},
		{name: "interpolated", params: "interpolateParams=true&parseTime=true&loc=America%2FNew_York&timeTruncate=1ms", tx: true},
		{name: "found-rows", params: "clientFoundRows=true&columnsWithAlias=true&seataBatch=false", tx: true, prepare: true},
		{name: "read-committed", params: "seataProtocol=tcp", session: []string{"SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED"}},
	}
}

func TestStatements(t *testing.T) {
	t.Parallel()
	tc, version := tctest.Start(t), mysqltest.New(t).Version()
	files, err := filepath.Glob("../../testdata/statements/*.cases")
	require.NoError(t, err)
	require.NotEmpty(t, files)
	for _, file := range files {
		for _, g := range readGroups(t, file, version) {
			t.Run(g.name, func(t *testing.T) {
				t.Parallel()
				var pair *twins
				for _, v := range variants() {
					connected := false
					for _, c := range g.cases {
						if pair == nil {
							pair, connected = newTwins(t, tc, g.setup), false
						}
						if !connected {
							pair.connect(t, v.params+"&"+g.params, append(v.session, g.session...))
						}
						connected = t.Run(fmt.Sprint(v.name, "/line", c.line), func(t *testing.T) { c.try(t, pair, v) })
						if !connected {
							pair = nil // the twins may differ now
						}
					}
				}
			})
		}
	}
}

func (c testCase) try(t *testing.T, pair *twins, v variant) {
	if c.tx && !v.tx || c.gapLocks && v.session != nil || c.unprepared && v.prepare {
		return
	}
	t.Logf("%s: %.300s", v.name, fmt.Sprint(c.steps))
	c.tx, c.prepare = v.tx, v.prepare
	for i, err := range pair.check(t, c.sequence) {
		switch outcome := c.outcomes[i]; outcome {
		case "":
			assert.NoError(t, err)
		case "fails":
			_, fromServer := errors.AsType[*mysql.MySQLError](err)
			assert.True(t, fromServer, "not the server's error: %v", err)
		default:
			require.ErrorIs(t, err, driver.ErrUnsupported)
			assert.ErrorContains(t, err, outcome)
			assert.Regexp(t, `; \w+,? .*\w`, err.Error(), "a refusal ends with its remedy")
		}
	}
}

func readGroups(t *testing.T, file string, version mysqltest.Version) (groups []*group) {
	text, err := os.ReadFile(file)
	require.NoError(t, err)
	g, skipGroup, skipCase := new(group), false, false
	for i, line := range strings.Split(string(text), "\n") {
		verb, rest, _ := strings.Cut(line, " ")
		var tags []string
		if list, after, ok := strings.Cut(rest, "] "); ok && list[0] == '[' {
			tags, rest = strings.Split(list[1:], ", "), after
		}
		elsewhere := !meantFor(version, tags)
		switch verb {
		case "group":
			g, skipGroup = &group{name: rest}, elsewhere
		case "try":
			skipCase = elsewhere
		}
		rest = strings.ReplaceAll(rest, "⏎", "\n")
		switch {
		case verb == "", verb == "#", skipGroup, elsewhere, verb == "then" && skipCase:
		case verb == "group":
			groups = append(groups, g)
		case verb == "dsn":
			g.params = rest
		case verb == "setup":
			g.setup = append(g.setup, rest)
		case verb == "session":
			g.session = append(g.session, rest)
		case verb == "try":
			g.cases = append(g.cases, testCase{line: i + 1})
			fallthrough
		case verb == "then":
			g.cases[len(g.cases)-1].add(t, rest, tags)
		default:
			t.Fatalf("%s:%d: unknown verb %q", file, i+1, verb)
		}
	}
	return groups
}

// serverTag matches "mysql", "mysql>=8.0.19", "mariadb<11" and the like.
var serverTag = regexp.MustCompile(`^(mysql|mariadb)(?:(>=|<)([\d.]+))?$`)

// meantFor reports whether a line is for this server: it names no server, or one that matches.
func meantFor(version mysqltest.Version, tags []string) bool {
	namesServer := false
	for _, tag := range tags {
		match := serverTag.FindStringSubmatch(tag)
		if match == nil {
			continue
		}
		namesServer = true
		vendor, comparison, release := match[1], match[2], match[3]
		inRange := comparison == "" || version.AtLeast(release) == (comparison == ">=")
		if inRange && version.MariaDB == (vendor == "mariadb") {
			return true
		}
	}
	return !namesServer
}

func (c *testCase) add(t *testing.T, line string, tags []string) {
	outcome := ""
	for _, tag := range tags {
		switch cause, refused := strings.CutPrefix(tag, "refused: "); {
		case refused, tag == "fails":
			outcome = cause
		case tag == "volatile":
			c.volatile = true
		case tag == "tx":
			c.tx = true
		case tag == "gap locks":
			c.gapLocks = true
		case tag == "unprepared":
			c.unprepared = true
		default:
			require.Regexp(t, serverTag, tag, "unknown tag")
		}
	}
	text, list, _ := strings.Cut(line, " <- ")
	decoder := json.NewDecoder(strings.NewReader("[" + list + "]"))
	decoder.UseNumber()
	var args []any
	require.NoError(t, decoder.Decode(&args), line)
	for i := range args {
		var err error
		args[i], err = argument(args[i])
		require.NoError(t, err, line)
	}
	c.steps, c.outcomes = append(c.steps, step{text, args}), append(c.outcomes, outcome)
}

func argument(value any) (any, error) {
	switch v := value.(type) {
	case json.Number:
		if n, err := v.Int64(); err == nil {
			return n, nil
		} else if n, err := strconv.ParseUint(v.String(), 10, 64); err == nil {
			return n, nil
		}
		return v.Float64()
	case string:
		if digits, ok := strings.CutPrefix(v, "hex:"); ok {
			return hex.DecodeString(digits)
		} else if stamp, ok := strings.CutPrefix(v, "time:"); ok {
			return time.Parse(time.RFC3339Nano, stamp)
		}
	}
	return value, nil
}
