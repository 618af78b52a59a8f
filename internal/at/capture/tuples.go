package capture

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// openKey is a key in VALUES that only the server can work out.
type openKey struct {
	key        *key
	column     *schema.Column
	value      plan.Value
	expression *sqlconn.Query // the value, or the column's default
	tuple      plan.Tuple
	omitted    bool // the statement does not list the column
	// ownKind says that the value is of the column's own kind and will be the same in the write, so that it can be proven.
	ownKind bool
}

// computed reports whether the key is an expression rather than a constant.
func (k *openKey) computed() bool {
	return k.value.Kind == plan.Expression || k.value.Kind == plan.Default && k.column.DefaultKind == schema.DefaultExpression
}

// offerTuples fills in the offer of an INSERT with VALUES or SET.
func (i *insertion) offerTuples(ctx context.Context) error {
	open, err := i.readConstants()
	if err != nil || len(open) == 0 {
		return err
	}
	if i.plan.ReadsClock || slices.ContainsFunc(open, defaultsToClock) {
		if err := i.stopClock(ctx); err != nil {
			return err
		}
	}
	if err := i.evaluateOnce(ctx, open); err != nil {
		return err
	}
	questions := make([]question, len(open))
	for j, k := range open {
		switch {
		case k.ownKind:
			questions[j] = question{proofCells(k.column, hole), k.expression, func(answers rowimage.Row) { *k.key = proved(k.column, answers) }}
		case k.value.Random:
			return errNeedsTable
		default:
			questions[j] = question{[]string{guessCell(k.column, hole)}, k.expression, func(answers rowimage.Row) { *k.key = guessed(k.column, answers[0]) }}
		}
	}
	// A key that cannot be evaluated alone stays unknown. If the statement does not fail too, the count will show that.
	_, err = i.ask(ctx, questions)
	return err
}

func defaultsToClock(k *openKey) bool {
	temporal := k.column.Kind == rowimage.Temporal || k.column.Kind == rowimage.Timestamp
	return temporal && k.value.Kind == plan.Default && k.computed()
}

// readConstants enters the keys that are plain to see, and returns the others.
func (i *insertion) readConstants() (open []*openKey, err error) {
	o := i.offer
	for _, tuple := range i.plan.Insert.Tuples {
		row := make([]key, len(o.columns))
		o.rows = append(o.rows, row)
		for j, c := range o.columns {
			k := &openKey{key: &row[j], column: c, value: plan.Value{Kind: plan.Default}, tuple: tuple, omitted: true}
			if at := slices.Index(i.listed, c); at >= 0 {
				k.value = tuple.Values[at]
				k.omitted = false
			}
			if i.readConstant(k) {
				if c.AutoIncrement && i.asksForID(row[j]) && !i.readsRivals {
					break // The id alone will find the row.
				}
				continue
			}
			if err := i.describeOpen(k); err != nil {
				return nil, err
			}
			open = append(open, k)
		}
	}
	return open, nil
}

func (i *insertion) asksForID(k key) bool {
	return k.image == nil || string(k.image) == "0" && i.zeroAsksForID()
}

func (i *insertion) zeroAsksForID() bool { return !i.req.Session.Mode("NO_AUTO_VALUE_ON_ZERO") }

// readConstant enters a key if that takes no help from the server.
func (i *insertion) readConstant(k *openKey) bool {
	c := k.column
	if c.Generated {
		return i.ignoresColumn(c)
	}
	if k.value.Kind == plan.Default && c.AutoIncrement && !k.omitted && !i.zeroAsksForID() {
		*k.key = key{image: []byte("0")} // The word DEFAULT stands for zero here.
		return true
	}
	image, known := i.req.stored(c, k.value)
	if k.value.Kind == plan.Default {
		known = c.AutoIncrement || c.DefaultKind == schema.DefaultNone
	}
	switch {
	case !known:
		return c.DefaultKind == schema.DefaultUnknown && k.value.Kind == plan.Default && i.ignoresColumn(c)
	case image == nil:
		*k.key = nullKey(c)
		k.key.proven = c.Nullable || c.AutoIncrement
	default:
		*k.key = key{image: image, proven: true}
	}
	return true
}

// ignoresColumn reports whether a key that cannot even be guessed may stay unknown, for the count to judge.
// That is pointless for the identity, and would waste the ids of a first attempt.
func (i *insertion) ignoresColumn(c *schema.Column) bool {
	return i.table.Auto == nil && !slices.Contains(i.table.Identity.Columns, c)
}

func (i *insertion) describeOpen(k *openKey) error {
	c := k.column
	switch {
	case c.Generated, k.value.Kind == plan.Default && c.DefaultKind == schema.DefaultUnknown:
		return errNeedsTable
	case k.value.Kind == plan.Default && i.req.Session.Mode("EMPTY_STRING_IS_NULL") && strings.Contains(c.Default, "''") && k.computed():
		return errNeedsTable // In this session the default's text would mean something else.
	case k.value.Kind == plan.Default:
		k.expression = sqlconn.Text(c.Default)
		k.ownKind = !k.computed()
	default:
		k.expression = i.req.quote(i.req.query(), k.value.Span, i.shareLocks()...)
		k.ownKind = i.isTextOrDecimal(c, k.value)
	}
	return nil
}

// isTextOrDecimal reports whether a constant reaches the server as a string, or as an exact number for a numeric column.
// Other constants, such as 1e0 and 0x31, mean different things to different types.
func (i *insertion) isTextOrDecimal(c *schema.Column, v plan.Value) bool {
	if v.Kind == plan.Marker {
		if _, isTime := i.req.argument(v).(time.Time); isTime {
			return true
		}
	}
	if k, ok := i.req.constant(v); ok {
		return k.quoted || c.Kind == rowimage.Decimal || c.Kind == rowimage.Text
	}
	if v.Kind != plan.Literal {
		return false
	}
	literal := i.plan.Of(v.Span)
	isHex := strings.HasPrefix(strings.ToLower(literal), "x'") || strings.HasPrefix(literal, "0x")
	isDecimal := strings.Trim(literal, "-0123456789.") == ""
	return literal[0] == '\'' || isHex && c.Kind == rowimage.Binary || isDecimal && c.Kind == rowimage.Decimal
}
