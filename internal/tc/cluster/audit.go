package cluster

import (
	"github.com/seatamysql/seatamysql/internal/tc/audit"
	"github.com/seatamysql/seatamysql/internal/tc/store"
)

// auditCopy is the node's own file of the cluster's audit log.
type auditCopy struct {
	file    *audit.File
	copied  uint64 // the number of the last line in it
	failing bool
}

// copyAudit appends the lines that the file lacks. A crash in between repeats them, and never loses one.
func (l *loop) copyAudit() error {
	c := &l.audit
	if c.copied >= l.replica.applied.AuditLines {
		return nil
	}
	if err := l.replica.write(); err != nil {
		return err
	}
	lines, last, err := l.node.store.AuditLines(c.copied)
	if err != nil {
		return err
	}
	if err := c.file.Append(lines...); err != nil {
		if !c.failing {
			l.node.log.Error("cannot write the audit log's file; the lines are kept, and will be written later", "error", err)
		}
		c.failing = true
		return nil
	}
	c.copied, c.failing = last, false
	l.replica.unwritten.PutNodeRecord(store.NodeAuditCopied, encode(last))
	return l.replica.write()
}
