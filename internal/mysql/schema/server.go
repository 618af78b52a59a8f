package schema

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// server is what definitions leave unsaid, because it holds for all of a server's tables.
type server struct {
	mariaDB           bool
	dictionary        bool // MySQL 8's data dictionary, in which a change of a foreign key alters its parent too
	invisibleColumns  bool
	jsonTable         bool
	countsTriggers    bool
	foldsNames        bool              // lower_case_table_names is set
	defaultCollations map[string]string // by character set
	overrides         sqlconn.Overrides // on the driver's own connections, by the DSN

	// unprivileged says that the account lacks PROCESS, and with it InnoDB's own list of foreign keys.
	unprivileged atomic.Bool
}

func (c *Catalog) serverOf(ctx context.Context, conn *sqlconn.Conn) (*server, error) {
	if known := c.server.Load(); known != nil {
		return known, nil
	}
	session, err := conn.Session(ctx)
	if err != nil {
		return nil, err
	}
	s := &server{defaultCollations: map[string]string{}, overrides: session.Overrides}
	err = conn.Run(ctx,
		sqlconn.Select("SELECT "+sqlconn.AsBinary("VERSION()", "@@lower_case_table_names"), func(row rowimage.Row) error {
			s.foldsNames = string(row[1]) != "0"
			return s.setVersion(string(row[0]))
		}),
		sqlconn.Select("SELECT "+sqlconn.AsBinary("character_set_name", "default_collate_name")+" FROM information_schema.character_sets",
			func(row rowimage.Row) error {
				s.defaultCollations[string(row[0])] = string(row[1])
				return nil
			}))
	if err != nil {
		return nil, err
	}
	c.server.Store(s)
	return s, nil
}

func (s *server) setVersion(text string) error {
	release := make([]int, 3)
	if _, err := fmt.Sscanf(text, "%d.%d.%d", &release[0], &release[1], &release[2]); err != nil {
		return fmt.Errorf("seata: reading the server's version %q: %w", text, err)
	}
	atLeast := func(numbers ...int) bool { return slices.Compare(release, numbers) >= 0 }
	s.mariaDB = strings.Contains(text, "MariaDB")
	s.dictionary = !s.mariaDB && atLeast(8)
	s.invisibleColumns = s.mariaDB && atLeast(10, 3, 3) || !s.mariaDB && atLeast(8, 0, 23)
	s.jsonTable = !s.mariaDB && atLeast(8, 0, 23)
	s.countsTriggers = !s.mariaDB && atLeast(9, 1)
	return nil
}

// fold returns the one spelling of a table's name.
func (s *server) fold(name plan.Name) plan.Name {
	if s.foldsNames {
		return plan.Name{Schema: strings.ToLower(name.Schema), Name: strings.ToLower(name.Name)}
	}
	return name
}

// readRole returns a query for the connection's active roles.
func (s *server) readRole(role *string) *sqlconn.Query {
	current := "CURRENT_ROLE()"
	if !s.mariaDB && !s.dictionary {
		current = "NULL"
	}
	return selectText("CONVERT("+current+" USING utf8mb4)", "", keep(role))
}

// selectText returns a query for one value.
func selectText(expression, from string, receive func(string) error) *sqlconn.Query {
	return sqlconn.Select("SELECT "+sqlconn.AsBinary(expression)+from+" LIMIT 1", func(row rowimage.Row) error { return receive(string(row[0])) })
}

// checksum returns SQL for a number that changes with the set of rows that have these fields.
func checksum(fields string) string {
	return "COUNT(*)*4294967296+BIT_XOR(CRC32(CONCAT_WS('/'," + fields + ")))"
}
