package xa

import (
	"context"
	"database/sql/driver"
	"errors"
	"io"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// eachRow runs a statement whose result cannot be cast to binary strings.
func eachRow(ctx context.Context, c *sqlconn.Conn, statement string, receive func([]driver.Value)) error {
	rows, err := c.QueryContext(ctx, statement, nil)
	if err != nil {
		return err
	}
	defer rows.Close()
	row := make([]driver.Value, len(rows.Columns()))
	for {
		err := rows.Next(row)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		receive(row)
	}
}

// value returns the text of one expression, which is empty for NULL.
func value(ctx context.Context, c *sqlconn.Conn, expression string) (text string, err error) {
	err = c.Run(ctx, sqlconn.Select("SELECT "+sqlconn.AsBinary(expression)+" LIMIT 1", func(row rowimage.Row) error {
		text = string(row[0])
		return nil
	}))
	return text, err
}
