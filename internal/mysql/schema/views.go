package schema

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// viewsLife is how long the list of a database's views that may write is trusted. Asking with each read would double its cost.
const viewsLife = time.Minute

// writingViews is those views of one database that call a stored function that may write.
type writingViews struct {
	mu      sync.Mutex
	expires time.Time
	views   []writingView
}

type writingView struct {
	name    *regexp.Regexp
	refusal error
}

// VetViews refuses a statement that mentions a view of its default database that may write when it is read.
func (c *Catalog) VetViews(ctx context.Context, database, statement string) error {
	known, ok := c.views.Get(database)
	if !ok {
		known = new(writingViews)
		c.views.Add(database, known)
	}
	known.mu.Lock()
	views, expired := known.views, known.expires
	due := time.Now().After(expired)
	if due && !expired.IsZero() { // one caller looks again, and the others go on
		known.expires = time.Now().Add(viewsLife)
	}
	known.mu.Unlock()
	if due {
		found, err := c.findWritingViews(ctx, database)
		known.mu.Lock()
		defer known.mu.Unlock()
		if err != nil {
			known.expires = expired // so that the next caller looks
			return err
		}
		views, known.views, known.expires = found, found, time.Now().Add(viewsLife)
	}
	return firstMentioned(views, statement)
}

func firstMentioned(views []writingView, text string) error {
	for _, view := range views {
		if view.name.MatchString(text) {
			return view.refusal
		}
	}
	return nil
}

func (c *Catalog) findWritingViews(ctx context.Context, database string) (views []writingView, err error) {
	var rows []rowimage.Row
	if err := c.pool.Do(ctx, func(conn *sqlconn.Conn) error {
		return conn.Run(ctx, sqlconn.Collect("SELECT "+sqlconn.AsBinary("table_name", "view_definition")+
			" FROM information_schema.views WHERE table_schema="+rowimage.String(database), &rows))
	}); err != nil || len(rows) == 0 {
		return nil, err
	}
	// The server prints a stored function's name in backquotes, and a built-in one's without.
	call := regexp.MustCompile("(?:`((?:[^`]|``)+)`\\.)?`((?:[^`]|``)+)`(\\(?)")
	causes := make([]error, len(rows))
	for i, row := range rows {
		var calls []plan.Name
		for _, match := range call.FindAllStringSubmatch(string(row[1]), -1) {
			if match[3] != "" {
				calls = append(calls, plan.Name{Schema: strings.ReplaceAll(match[1], "``", "`"), Name: strings.ReplaceAll(match[2], "``", "`")})
			}
		}
		if len(calls) == 0 {
			continue
		}
		if causes[i] = c.VetCalls(ctx, database, calls); causes[i] != nil && !errors.Is(causes[i], refusal.Err) {
			return nil, causes[i]
		}
	}
	for found := -1; found < len(views); { // views on views
		found = len(views)
		for i, row := range rows {
			if row != nil && causes[i] == nil {
				causes[i] = firstMentioned(views, string(row[1]))
			}
			if row != nil && causes[i] != nil {
				views, rows[i] = append(views, newWritingView(string(row[0]), causes[i])), nil
			}
		}
	}
	return views, nil
}

func newWritingView(name string, cause error) writingView {
	return writingView{
		name:    wholeName(name),
		refusal: fmt.Errorf("%w (through the view %s)", cause, rowimage.Quote(name)),
	}
}
