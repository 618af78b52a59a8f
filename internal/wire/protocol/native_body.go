package protocol

import (
	"encoding/binary"
	"errors"
	"math"
)

// ErrMalformed matches every error that a peer's bytes cause.
var ErrMalformed = errors.New("malformed message")

// ErrTooLarge matches a message or a field that exceeds a limit.
var ErrTooLarge = errors.New("limit exceeded")

// MaxText is the length to which a failure's text is cut.
const MaxText = 4096

// cursor either appends fields to out or reads them from in, so that one
// description of each message serves both directions. Decoded strings are
// slices of in, which makes a message cost one allocation.
type cursor struct {
	writing bool
	out     []byte
	in      string
	bad     bool // a field was cut short, or is too long to write
	unknown bool
}

func (c *cursor) take(n int) string {
	if n < 0 || n > len(c.in) {
		c.bad, c.in = true, ""
		return ""
	}
	s := c.in[:n]
	c.in = c.in[n:]
	return s
}

// number moves a big-endian integer of the given width.
func number[T ~uint8 | ~int16 | ~int32 | ~int64](c *cursor, v *T, width int) {
	if c.writing {
		for shift := 8 * (width - 1); shift >= 0; shift -= 8 {
			c.out = append(c.out, byte(uint64(*v)>>shift))
		}
		return
	}
	var n uint64
	for _, b := range []byte(c.take(width)) {
		n = n<<8 | uint64(b)
	}
	*v = T(n)
}

func (c *cursor) flag(v *bool, width int) {
	var n int16
	if *v {
		n = 1
	}
	number(c, &n, width)
	if !c.writing {
		*v = n == 1
	}
}

func (c *cursor) text(s *string, length int) {
	if c.writing {
		c.out = append(c.out, *s...)
	} else {
		*s = c.take(max(length, 0)) // -1 is Java's null
	}
}

func (c *cursor) s16(s *string) {
	c.bad = c.bad || len(*s) > math.MaxInt16
	length := int16(len(*s))
	number(c, &length, 2)
	c.text(s, int(length))
}

func (c *cursor) s32(s *string) {
	c.bad = c.bad || len(*s) > math.MaxInt32
	length := int32(len(*s))
	number(c, &length, 4)
	c.text(s, int(length))
}

func (c *cursor) result(m *Message) {
	succeeded := !m.Failed
	c.flag(&succeeded, 1)
	if !c.writing {
		m.Failed = !succeeded
	}
	switch {
	case m.Failed && c.writing:
		text := Clip(m.Text, MaxText)
		c.s16(&text)
	case m.Failed:
		c.s16(&m.Text)
	}
	number(c, &m.Code, 1)
}

// body moves a type code and its fields, as Seata's "seata" serializer does.
func (c *cursor) body(m *Message, nested bool) {
	number(c, &m.Type, 2)
	switch m.Type {
	case RegisterTM, RegisterRM:
		c.s16(&m.Version)
		c.s16(&m.Application)
		c.s16(&m.Group)
		c.s16(&m.Extra)
		if m.Type == RegisterRM {
			c.s32(&m.Resource)
		}
	case RegisterTMResult, RegisterRMResult:
		c.flag(&m.OK, 1)
		c.s16(&m.Version)
	case GlobalBegin:
		number(c, &m.TimeoutMS, 4)
		c.s16(&m.Name)
	case GlobalBeginResult:
		c.result(m)
		c.s16(&m.XID)
		c.s16(&m.Extra)
	case GlobalCommit, GlobalRollback, GlobalQuery, GlobalReport:
		c.s16(&m.XID)
		c.s16(&m.Extra)
		if m.Type == GlobalReport {
			number(c, &m.GlobalStatus, 1)
		}
	case GlobalCommitResult, GlobalRollbackResult, GlobalQueryResult, GlobalReportResult:
		c.result(m)
		number(c, &m.GlobalStatus, 1)
	case BranchRegister, LockQuery:
		c.s16(&m.XID)
		number(c, &m.BranchType, 1)
		c.s16(&m.Resource)
		c.s32(&m.Keys)
		c.s32(&m.Data)
	case BranchRegisterResult:
		c.result(m)
		number(c, &m.BranchID, 8)
	case LockQueryResult:
		c.result(m)
		c.flag(&m.OK, 2)
	case BranchReport:
		c.s16(&m.XID)
		number(c, &m.BranchID, 8)
		number(c, &m.BranchStatus, 1)
		c.s16(&m.Resource)
		c.s32(&m.Data)
		number(c, &m.BranchType, 1)
	case BranchReportResult:
		c.result(m)
	case BranchCommit, BranchRollback:
		c.s16(&m.XID)
		number(c, &m.BranchID, 8)
		number(c, &m.BranchType, 1)
		c.s16(&m.Resource)
		c.s32(&m.Data)
	case BranchCommitResult, BranchRollbackResult:
		c.result(m)
		c.s16(&m.XID)
		number(c, &m.BranchID, 8)
		number(c, &m.BranchStatus, 1)
	case UndoLogDelete:
		number(c, &m.BranchType, 1)
		c.s16(&m.Resource)
		number(c, &m.SaveDays, 2)
	case Merged, MergedResult, BatchResult:
		if nested {
			c.bad = true
			return
		}
		c.items(m)
	case ViewOpenResult:
		c.result(m)
		number(c, &m.View, 8)
	case ViewClassify:
		number(c, &m.View, 8)
		c.s32(&m.Data)
	case ViewClassifyResult:
		c.result(m)
		c.s32(&m.Data)
	case ViewClose:
		number(c, &m.View, 8)
	case IDLeaseResult:
		c.result(m)
		c.s16(&m.XID)
	case CancelWait, ViewOpen, IDLease:
	default:
		c.unknown = true
	}
}

func (c *cursor) items(m *Message) {
	start := len(c.out)
	var length int32
	number(c, &length, 4)
	count := int16(len(m.Items))
	number(c, &count, 2)
	for i := 0; i < int(count) && !c.bad && !c.unknown; i++ {
		if !c.writing {
			m.Items = append(m.Items, Message{})
		}
		c.body(&m.Items[i], true)
	}
	// Old clients send no ids.
	if m.Type != MergedResult && !c.unknown && (c.writing || c.in != "") {
		for i := range m.Items {
			number(c, &m.Items[i].ID, 4)
		}
	}
	if c.writing {
		binary.BigEndian.PutUint32(c.out[start:], uint32(len(c.out)-start-4))
	}
}
