package sqlconn

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// Server says which server a connection has reached. An address cannot: it may move to another
// server, or lead to a different one from each host. The zero Server is one that would not say.
type Server struct {
	ID        string // differs between two servers, also if one is a copy of the other
	Name      string // the server's own host name and port, for people
	FoldsCase bool   // names of databases and tables ignore letter case
}

// Server returns the server at the other end. It asks only once.
func (c *Conn) Server(ctx context.Context) (Server, error) {
	if c.server != nil {
		return *c.server, nil
	}
	// MariaDB has no server_uuid, and skips a comment with this version. A copy of MySQL's data directory
	// keeps the uuid, so it is not enough alone. FOR UPDATE makes a proxy that splits reads off ask the primary.
	query := "SELECT " + AsBinary("@@lower_case_table_names", "@@hostname", "@@port", "@@datadir", "@@server_id") +
		"/*!50700 ,CAST(@@server_uuid AS BINARY)*/ LIMIT 1 FOR UPDATE"
	var server Server
	err := c.Run(ctx, Select(query, func(row rowimage.Row) error {
		server = describeServer(row)
		return nil
	}))
	if err != nil && !IsError(err, ErrSyntax, errUnknownVariable, errNotSupported) {
		return Server{}, err
	}
	c.server = &server
	return server, nil
}

const (
	errUnknownVariable = 1193
	errNotSupported    = 1235
)

func describeServer(row rowimage.Row) Server {
	var facts []string
	for _, value := range row[1:] {
		facts = append(facts, string(value))
	}
	sum := sha256.Sum256([]byte(strings.Join(facts, "\x00")))
	return Server{
		ID:        hex.EncodeToString(sum[:8]),
		Name:      strings.ToValidUTF8(facts[0], "?") + ":" + facts[1],
		FoldsCase: string(row[0]) != "0",
	}
}

// ReadOnly reports whether the server is set to refuse writes, as a replica or a demoted primary is.
// A privileged account can write there all the same, but nothing that it writes reaches the primary.
func (c *Conn) ReadOnly(ctx context.Context) (readOnly bool, err error) {
	query := "SELECT " + AsBinary("@@read_only", "@@innodb_read_only") + " LIMIT 1 FOR UPDATE"
	err = c.Run(ctx, Select(query, func(row rowimage.Row) error {
		for _, value := range row {
			if text := string(value); text != "0" && text != "OFF" {
				readOnly = true
			}
		}
		return nil
	}))
	if IsError(err, errUnknownVariable) {
		return false, nil
	}
	return readOnly, err
}
