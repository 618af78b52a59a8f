package datalayers

import (
	"context"
	"database/sql"
	"testing"

	"github.com/XSAM/otelsql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

// Register wraps the driver, where Open and OpenDB wrap a connector.
func TestSqlxUnderOtelsql(t *testing.T) {
	check(t, func(t *testing.T, driverName, dsn string) []step {
		wrapped, err := otelsql.Register(driverName, otelsql.WithSQLCommenter(true))
		require.NoError(t, err)
		return sqlxSteps(t, wrapped, dsn)
	})
}

func TestOtelsqlSeesTheApplicationsStatementsOnly(t *testing.T) {
	t.Parallel()
	for name, stack := range map[string]func(dsn string, options ...otelsql.Option) (*sql.DB, error){
		"Open": func(dsn string, options ...otelsql.Option) (*sql.DB, error) {
			return otelsql.Open("seata-mysql", dsn, options...)
		},
		"OpenDB": func(dsn string, options ...otelsql.Option) (*sql.DB, error) {
			connector, err := driver.NewConnector(dsn)
			if err != nil {
				return nil, err
			}
			return otelsql.OpenDB(connector, options...), nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			d, tc, spans := newShop(t), tctest.Start(t), tracetest.NewSpanRecorder()
			require.NoError(t, undo.Migrate(t.Context(), d.Plain))
			db, err := stack(d.DSN("seataTC="+tc.Addr()),
				otelsql.WithTracerProvider(trace.NewTracerProvider(trace.WithSpanProcessor(spans))),
				otelsql.WithSpanOptions(otelsql.SpanOptions{DisableErrSkip: true}))
			require.NoError(t, err)
			defer db.Close()

			const update = "UPDATE customers SET balance = balance - 10 WHERE email = ?"
			for _, result := range []error{nil, errAbort} {
				require.Equal(t, result, tm.Run(t.Context(), tc.Client(), "test", func(ctx context.Context) error {
					require.NoError(t, second(db.ExecContext(ctx, update, "one")))
					return result
				}))
			}
			assert.Equal(t, []string{"90"}, d.Column("SELECT balance FROM customers WHERE id = 1"))
			seen := map[string]bool{}
			for _, span := range spans.Ended() {
				assert.NotEqual(t, codes.Error, span.Status().Code, span.Name())
				for _, a := range span.Attributes() {
					if a.Key == "db.query.text" || a.Key == "db.statement" {
						seen[a.Value.AsString()] = true
					}
				}
			}
			assert.Equal(t, map[string]bool{update: true}, seen)
		})
	}
}
