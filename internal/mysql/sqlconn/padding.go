package sqlconn

import (
	"context"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

const padMode = "PAD_CHAR_TO_FULL_LENGTH"

// PadsChars reports whether a CHAR reads with spaces up to its column's length.
func (s *Session) PadsChars() bool { return s.Mode(padMode) }

// Unpadded calls read with the padding of CHARs off, for queries that do not know which of their columns are CHARs.
func (c *Conn) Unpadded(ctx context.Context, read func() error) error {
	session, err := c.Session(ctx)
	if err != nil {
		return err
	}
	if !session.PadsChars() {
		return read()
	}
	others := slices.DeleteFunc(strings.Split(session.SQLMode, ","), func(flag string) bool { return flag == padMode })
	err = c.Exec(ctx, "SET sql_mode="+rowimage.String(strings.Join(others, ",")))
	if err == nil {
		err = read()
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), restoreFor)
	defer cancel()
	if c.Exec(ctx, "SET sql_mode="+rowimage.String(session.SQLMode)) != nil {
		_ = c.Close() // The application must not get it back in another mode.
	}
	return err
}
