package schema

// A table whose check has passed cannot be altered until the transaction lets go of its metadata lock,
// so the transaction's later statements need not repeat the check.

// heldTables is the watches whose tables the open transaction has locked.
type heldTables struct {
	held   map[*watch]bool
	queued []*watch // whose checks the running statement has asked for; nil unless it is followed
}

// FollowStatement starts to note the tables that a statement of an open transaction checks.
func (g *Guard) FollowStatement() { g.locks.queued = []*watch{} }

// KeepTables notes that the followed statement has succeeded, and with it all its checks.
func (g *Guard) KeepTables() {
	if g.locks.held == nil {
		g.locks.held = map[*watch]bool{}
	}
	if g.Idle() {
		for _, w := range g.locks.queued {
			g.locks.held[w] = true
		}
	}
	g.locks.queued = nil
}

// ReleaseTables must be called when the transaction ends, or goes back to a savepoint, which gives up metadata locks too.
func (g *Guard) ReleaseTables() {
	clear(g.locks.held)
	g.locks.queued = nil
}

// queueChecks queues what fails if a watched table's definition has changed.
func (g *Guard) queueChecks(w *watch) {
	// A foreign key changes when its parent is renamed, which not every server's lock on the child prevents.
	if g.locks.held[w] && len(w.table.Parents) == 0 {
		return
	}
	g.Queue(w.checks...)
	if g.locks.queued != nil {
		g.locks.queued = append(g.locks.queued, w)
	}
}
