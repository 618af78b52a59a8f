package at

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/at/capture"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// A checkpoint is a savepoint of the driver's own, and always the transaction's newest. It has two uses. A statement
// that fails can return to it. And releasing it fails, which stops the rest of the batch, if the server has
// rolled the transaction back, after which a write would commit by itself with no undo record.

// reservedPrefix starts the names of checkpoints.
const reservedPrefix = "_seata_"

// checkpointName is quoted, or MariaDB would look it up among the character sets.
func (t *localTx) checkpointName() string {
	return "`" + reservedPrefix + strconv.Itoa(t.checkpoints) + "`"
}

func (t *localTx) setCheckpoint() *sqlconn.Query {
	return sqlconn.Text("SAVEPOINT " + t.checkpointName())
}

// checkpoint queues the release of the last checkpoint, and a new one.
func (t *localTx) checkpoint() {
	switch {
	case t.checkpoints > 0:
		t.releaseCheckpoint()
	case !t.db.BeginIsQueued():
		t.db.Queue(t.setCheckpoint()) // Outside a transaction it would not last until its release.
		t.releaseCheckpoint()
	}
	t.checkpoints++
	t.db.Queue(t.setCheckpoint())
}

func (t *localTx) releaseCheckpoint() {
	t.db.Queue(sqlconn.Text("RELEASE SAVEPOINT " + t.checkpointName()))
}

func (t *localTx) returnToCheckpoint(ctx context.Context) error {
	return t.abort(ctx, "ROLLBACK TO "+t.checkpointName())
}

var errFragileFullText = errors.New("MariaDB cannot take this statement back alone without damage to a FULLTEXT index")

// checkReturn fails if a return to the checkpoint could leave the statement's changes in a FULLTEXT index: see schema/fulltext.go.
func (t *localTx) checkReturn(req *capture.Request) error {
	table := req.FragileTable()
	wrote := t.wroteWithoutImages || len(t.branch.Locks.Take) > 0
	if table == nil || t.branch.usedFullText || !wrote {
		return nil
	}
	return fmt.Errorf("%w of %s; make it the first write of its Tx", errFragileFullText, table.SQL)
}

// explainLost says what it means that a checkpoint is gone.
func explainLost(err error) error {
	if sqlconn.IsError(err, sqlconn.ErrNoSuchSavepoint) && strings.Contains(err.Error(), reservedPrefix) {
		return fmt.Errorf("seata: the server rolled the local transaction back earlier, as it does after a deadlock: %w", err)
	}
	return err
}

// savepoint is one of the application's, with the branch as it was then.
type savepoint struct {
	name   string
	branch Branch
}

func isAboutSavepoint(p *plan.Statement) bool {
	return p.Kind == plan.Savepoint || p.Kind == plan.RollbackTo || p.Kind == plan.Release
}

// isTrackable reports whether the driver can tell which other savepoints a name refers to.
// Servers differ on accents and on final spaces.
func isTrackable(name string) bool {
	unprintable := func(r rune) bool { return r < ' ' || r > '~' }
	reserved := strings.HasPrefix(strings.ToLower(name), reservedPrefix)
	return !reserved && !strings.HasSuffix(name, " ") && !strings.ContainsFunc(name, unprintable)
}

// runSavepoint runs SAVEPOINT, ROLLBACK TO or RELEASE, and keeps the images in step.
func (t *localTx) runSavepoint(ctx context.Context, p *plan.Statement, q *sqlconn.Query) error {
	if !isTrackable(p.Savepoint) {
		return refusal.New("a savepoint's name must be printable ASCII, not end in a space, and not start with _seata_; choose another")
	}
	t.untouched = false
	t.db.ReleaseTables()
	t.checkpoint()
	// The statement may remove the checkpoint, or make a newer savepoint, so the checkpoint is set again.
	if err := t.db.Run(ctx, q, t.setCheckpoint()); err != nil {
		err = explainLost(err)
		if t.returnToCheckpoint(ctx) != nil {
			t.fail(ctx, err)
		}
		return err
	}
	// A name that is not found here was set before the transaction joined, so it is older than all that are.
	at := slices.IndexFunc(t.savepoints, func(s savepoint) bool { return strings.EqualFold(s.name, p.Savepoint) })
	switch p.Kind {
	case plan.Savepoint:
		if at >= 0 {
			t.savepoints = slices.Delete(t.savepoints, at, at+1)
		}
		t.savepoints = append(t.savepoints, savepoint{p.Savepoint, t.branch})
	case plan.Release:
		t.savepoints = t.savepoints[:max(at, 0)]
	default:
		t.rewind(at)
	}
	return nil
}

// rewind makes the branch what it was at the savepoint with an index. At -1 it was empty.
func (t *localTx) rewind(at int) {
	var earlier Branch
	if at >= 0 {
		earlier = t.savepoints[at].branch
	}
	earlier.XID = t.branch.XID
	t.branch = earlier
	t.savepoints = t.savepoints[:at+1]
	t.holdsOtherRows = true // The rows of the statements that were taken back stay locked.
}
