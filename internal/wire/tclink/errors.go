package tclink

import (
	"errors"
	"fmt"
	"strings"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

var (
	// ErrConflict matches a global lock that was not won in time.
	ErrConflict = errors.New("global lock conflict")
	// ErrHolderRollingBack is an ErrConflict whose holder needs the caller's rows.
	ErrHolderRollingBack = fmt.Errorf("%w with a transaction that is rolling back", ErrConflict)
	// ErrDeadlock is an ErrConflict that closed a cycle of waiters.
	ErrDeadlock = fmt.Errorf("%w: deadlock", ErrConflict)
	// ErrNotActive matches an xid that is unknown, has ended or has timed out.
	ErrNotActive = errors.New("the global transaction is not active")
	// ErrUnreachable matches a request that no coordinator answered.
	ErrUnreachable = errors.New("the coordinator is unreachable")
	// ErrNoReply is an ErrUnreachable whose request may have been carried out.
	ErrNoReply = fmt.Errorf("%w: no reply", ErrUnreachable)
	// ErrRefused matches a coordinator that is up but turns this client's settings down.
	ErrRefused = errors.New("the coordinator refused the connection")
	// ErrTooLarge matches a request beyond one of the coordinator's limits.
	ErrTooLarge = protocol.ErrTooLarge
	// ErrPermanent marks a handler's error that retrying cannot cure.
	ErrPermanent = errors.New("permanent failure")
	// ErrURL refuses a coordinator's address that has a scheme.
	ErrURL = errors.New("the address is a URL: want host:port, without a scheme such as http://")
	// ErrClosed is returned by a closed client.
	ErrClosed = errors.New("the coordinator client is closed")
)

// failure turns a failed result into an error.
func failure(m *protocol.Message) error {
	var kind error
	switch {
	case m.Flags.Has(protocol.FlagViewEnded):
		kind = ErrViewEnded
	case m.Flags.Has(protocol.FlagDeadlock):
		kind = ErrDeadlock
	case m.Flags.Has(protocol.FlagTooLarge), strings.Contains(m.Text, "Data too long"):
		kind = ErrTooLarge
	case m.Code == protocol.CodeConflictFailFast:
		kind = ErrHolderRollingBack
	case m.Code == protocol.CodeLockConflict:
		kind = ErrConflict
	case m.Code == protocol.CodeNoSuchGlobal, m.Code == protocol.CodeNotActive,
		m.Code == protocol.CodeStatusInvalid, m.Code == protocol.CodeTimeout:
		kind = ErrNotActive
	default:
		return fmt.Errorf("the coordinator failed the request (code %d): %s", m.Code, m.Text)
	}
	return fmt.Errorf("%w: %s", kind, m.Text)
}

// explainUnknownXID adds the likely cause to the failure of a request about a transaction that n knows
// nothing of, and whose xid has another address. Ours gives the true status of its own that have ended.
// It is not for a Raft cluster, whose leader answers for the xids of every node.
func explainUnknownXID(err error, reply *protocol.Message, xid string, n *node) error {
	issuer, _, _ := protocol.SplitXID(xid)
	endedHere := strings.HasSuffix(reply.Text, "Rollbacked") || strings.HasSuffix(reply.Text, protocol.GlobalCommitted.String())
	if reply.Code != protocol.CodeNoSuchGlobal || endedHere || issuer == n.addr || issuer == n.name {
		return err
	}
	return fmt.Errorf("%w; it was begun at %s, but this client asked %s: check that the DSN's seataTC and tcclient.Dial name the same coordinator",
		err, issuer, n.name)
}
