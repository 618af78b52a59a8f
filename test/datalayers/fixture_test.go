package datalayers

import (
	"context"
	"database/sql"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	_ "github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

var errAbort = errors.New("abort")

// newShop returns a database without undo_log. Its names are those that ent expects.
func newShop(t *testing.T) *mysqltest.Database {
	return mysqltest.New(t,
		"CREATE TABLE customers (id BIGINT AUTO_INCREMENT PRIMARY KEY, email VARCHAR(100) NOT NULL UNIQUE, balance BIGINT NOT NULL DEFAULT 0)",
		`CREATE TABLE customer_referrals (customer_id BIGINT, referral_id BIGINT, PRIMARY KEY (customer_id, referral_id),
			FOREIGN KEY (customer_id) REFERENCES customers (id) ON DELETE CASCADE, FOREIGN KEY (referral_id) REFERENCES customers (id) ON DELETE CASCADE)`,
		`CREATE TABLE orders (id BIGINT AUTO_INCREMENT PRIMARY KEY, customer_id BIGINT, amount BIGINT NOT NULL, version INT NOT NULL DEFAULT 1,
			updated_at DATETIME(3), deleted_at DATETIME(3), FOREIGN KEY (customer_id) REFERENCES customers (id) ON DELETE CASCADE)`,
		"CREATE TABLE tags (id BIGINT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(100) UNIQUE)",
		`CREATE TABLE customer_tags (customer_id BIGINT, tag_id BIGINT, PRIMARY KEY (customer_id, tag_id),
			FOREIGN KEY (customer_id) REFERENCES customers (id) ON DELETE CASCADE, FOREIGN KEY (tag_id) REFERENCES tags (id))`,
		"INSERT INTO customers VALUES (1, 'one', 100), (2, 'two', 100), (3, 'three', 100), (4, 'four', 100)",
		"INSERT INTO customer_referrals VALUES (3, 4), (4, 3)",
		"INSERT INTO orders (id, customer_id, amount) VALUES (1, 1, 10), (2, 2, 20), (3, 3, 30)",
		"INSERT INTO tags VALUES (1, 'old')",
		"INSERT INTO customer_tags VALUES (1, 1), (3, 1)")
}

// step is some ordinary use of a layer, in one local transaction. It returns what the
// layer told it. It must change the new shop, and also the shop after the steps before it.
type step struct {
	name string
	run  func(ctx context.Context) (any, error)
}

// layer opens a database as the layer's users would.
type layer func(t *testing.T, driverName, dsn string) []step

func open(t *testing.T, driverName, dsn string) *sql.DB {
	db, err := sql.Open(driverName, dsn)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, db.Close()) })
	return db
}

// check runs a layer's steps in global transactions. What they do on the plain driver is the measure.
func check(t *testing.T, l layer) {
	t.Parallel()
	for _, params := range []string{"seataMode=at", "seataMode=at&interpolateParams=true", "seataReads=committed", "seataMode=xa"} {
		start := func(t *testing.T) (*mysqltest.Database, []step, func(func(context.Context) error) error) {
			t.Parallel()
			d, tc := newShop(t), tctest.Start(t)
			require.NoError(t, undo.Migrate(t.Context(), d.Plain))
			steps := l(t, "seata-mysql", d.DSN("parseTime=true&seataTC="+tc.Addr()+"&"+params))
			t.Cleanup(func() {
				assert.Eventually(t, func() bool { return len(d.Column("SELECT xid FROM undo_log WHERE log_status < 2")) == 0 }, time.Minute, 10*time.Millisecond)
			})
			return d, steps, func(work func(context.Context) error) error { return tm.Run(t.Context(), tc.Client(), "test", work) }
		}

		t.Run(params+"/commit", func(t *testing.T) {
			d, steps, global := start(t)
			twin := newShop(t)
			for i, plain := range l(t, "mysql", twin.DSN("parseTime=true")) {
				before := twin.Snapshot()
				want, err := plain.run(t.Context())
				require.NoError(t, err, plain.name)
				require.NotEqual(t, before, twin.Snapshot(), "%s changes nothing", plain.name)
				require.NoError(t, global(func(ctx context.Context) error {
					got, err := steps[i].run(ctx)
					assert.Equal(t, want, got, plain.name)
					return err
				}), plain.name)
				require.Equal(t, twin.Snapshot(), d.Snapshot(), plain.name)
			}
		})

		t.Run(params+"/rollback", func(t *testing.T) {
			d, steps, global := start(t)
			before := d.Snapshot()
			undone := func(steps ...step) {
				require.Equal(t, errAbort, global(func(ctx context.Context) error {
					for _, s := range steps {
						_, err := s.run(ctx)
						assert.NoError(t, err, s.name)
					}
					return errAbort
				}), steps[0].name)
				require.Equal(t, before, d.Snapshot(), steps[0].name)
			}
			for _, s := range steps {
				undone(s)
			}
			if params != "seataMode=xa" { // whose branches cannot share a row
				undone(steps...)
			}
		})
	}
}

// counts returns what a result says.
func counts(result sql.Result, err error) (any, error) {
	if err != nil {
		return nil, err
	}
	id, idErr := result.LastInsertId()
	rows, rowsErr := result.RowsAffected()
	return [2]int64{id, rows}, errors.Join(idErr, rowsErr)
}

// aborted turns the expected failure of a nested transaction into nil.
func aborted(err error) error {
	if errors.Is(err, errAbort) {
		return nil
	}
	return errors.Join(errors.New("the nested transaction did not fail as planned"), err)
}

// second drops a result, so that statements can be listed in errors.Join.
func second[T any](_ T, err error) error { return err }
