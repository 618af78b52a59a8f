package xa

import (
	"context"
	"database/sql/driver"
	"fmt"
	"math"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// session is one connection to the server. It belongs to a conn, except while it
// holds a prepared branch: then whoever uses it must hold mu.
type session struct {
	*sqlconn.Conn
	host          *host
	dialled       time.Time
	serverChecked bool     // the server is known to keep prepared branches
	lockWait      int64    // our limit on innodb_lock_wait_timeout, or 0 while the application's holds
	autocommitOff bool     // we have turned autocommit off
	ownerLock     string   // the quoted name of the user lock that it holds, if any
	dialect       *dialect // nil after a statement that may have changed it

	mu            sync.Mutex
	holdsPrepared bool // a prepared branch is attached, so only phase two may use it
	pooled        bool // a conn refers to it
}

// available returns nil if the session's conn may use it.
func (s *session) available() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.holdsPrepared {
		return refusal.New("this sql.Conn holds a prepared XA branch until the global transaction ends; " +
			"put its statements in one sql.Tx, or run them on the sql.DB")
	}
	return nil
}

func (s *session) currentDialect(ctx context.Context) (dialect, error) {
	if s.dialect == nil {
		text, err := value(ctx, s.Conn, "CONCAT(@@sql_mode, ' ', @@character_set_client, ' ', IFNULL(DATABASE(), ''))")
		if err != nil {
			return dialect{}, err
		}
		s.dialect = &dialect{}
		s.dialect.SQLMode, text, _ = strings.Cut(text, " ")
		s.dialect.Charset, s.dialect.database, _ = strings.Cut(text, " ")
	}
	return *s.dialect, nil
}

// limitLockWait bounds the wait for row locks inside global transactions, where the
// holder may be a prepared branch that cannot end before the waiter does.
func (s *session) limitLockWait(ctx context.Context, wait time.Duration) error {
	seconds := max(1, int64(math.Ceil(wait.Seconds()))) // the server counts no finer
	if seconds == s.lockWait {
		return nil
	}
	if err := s.restoreLockWait(ctx); err != nil {
		return err
	}
	err := s.Exec(ctx, fmt.Sprintf("SET @seata_lock_wait = @@innodb_lock_wait_timeout,"+
		" innodb_lock_wait_timeout = CAST(LEAST(@@innodb_lock_wait_timeout, %d) AS UNSIGNED)", seconds))
	if err == nil {
		s.lockWait = seconds
	}
	return err
}

func (s *session) restoreLockWait(ctx context.Context) error {
	if s.lockWait == 0 {
		return nil
	}
	err := s.Exec(ctx, "SET innodb_lock_wait_timeout = @seata_lock_wait")
	if err == nil {
		s.lockWait = 0
	}
	return err
}

// suspendAutocommit must precede a CALL in a branch. The procedure may handle a deadlock
// and go on, and MySQL would then commit each statement, although the branch is open.
func (s *session) suspendAutocommit(ctx context.Context) error {
	if s.autocommitOff {
		return nil
	}
	err := s.Exec(ctx, "SET @seata_autocommit = @@autocommit + 0, autocommit = 0")
	s.autocommitOff = err == nil
	return err
}

// restoreAutocommit must be called in no transaction, as it would commit that.
func (s *session) restoreAutocommit(ctx context.Context) error {
	if !s.autocommitOff {
		return nil
	}
	err := s.Exec(ctx, "SET autocommit = @seata_autocommit")
	s.autocommitOff = err != nil
	return err
}

// checkServer refuses a server that rolls a prepared branch back when its session ends.
func (s *session) checkServer(ctx context.Context) error {
	if s.serverChecked {
		return nil
	}
	version, err := value(ctx, s.Conn, "VERSION()")
	if err != nil {
		return err
	}
	if !keepsPrepared(version) {
		return refusal.New("server %s loses a prepared XA branch with its connection; use MariaDB 10.5.2 or MySQL 5.7.7 or later", version)
	}
	s.serverChecked = true
	return nil
}

func keepsPrepared(version string) bool {
	var major, minor, patch int
	_, _ = fmt.Sscanf(version, "%d.%d.%d", &major, &minor, &patch) // what is missing stays zero
	number := major*1_000_000 + minor*1000 + patch
	if strings.Contains(version, "MariaDB") {
		return number >= 10_005_002
	}
	return number >= 5_007_007
}

// takeOwnerLock takes the lock by which others see that this session still has branch i.
// That of its last branch goes only now, which saves a round trip: nobody asks
// about the lock of a branch that has ended.
func (s *session) takeOwnerLock(ctx context.Context, i id) error {
	// MariaDB keeps warnings until a statement uses a table, and leftChanges must see no old one.
	statement := "DO (SELECT 1 FROM (SELECT 1) t), GET_LOCK(" + i.ownerLock() + ", 0)"
	if s.ownerLock != "" {
		statement += ", RELEASE_LOCK(" + s.ownerLock + ")"
	}
	err := s.Exec(ctx, statement)
	if err == nil {
		s.ownerLock = i.ownerLock()
	}
	return err
}

// leftChanges reports whether the rollback that has just run warned of changes that stay.
func (s *session) leftChanges(ctx context.Context) bool {
	left := false
	_ = eachRow(ctx, s.Conn, "SHOW WARNINGS", func(row []driver.Value) { // level, code, message
		left = left || fmt.Sprint(row[1]) == strconv.Itoa(warnIncompleteRollback)
	})
	return left
}
