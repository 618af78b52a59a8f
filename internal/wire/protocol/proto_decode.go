package protocol

import (
	"fmt"
	"math"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/seatamysql/seatamysql/internal/wire/protocol/pb"
)

func protoType(name string) Type {
	name = strings.TrimSuffix(name[strings.LastIndexAny(name, "./")+1:], "Proto")
	for _, known := range protoNames() {
		if known.Name == name {
			return known.Type
		}
	}
	return Unknown
}

// enum narrows a protobuf enum, so that a value out of range cannot pose as a known one.
func enum[T ~uint8](value int32) T { return T(min(uint32(value), math.MaxUint8)) }

func (m *Message) setResponse(r *pb.Response) {
	m.Failed = r.GetResult().GetResultCode() == 0
	if m.Failed {
		m.Text = r.GetResult().GetText()
	}
	if code := r.GetExceptionCode(); code > 0 {
		m.Code = enum[Code](code + 1)
	}
}

func (m *Message) setClaim(p *pb.BranchRegister) {
	m.XID, m.Resource, m.Keys, m.Data = p.GetXid(), p.GetResource(), p.GetKeys(), p.GetData()
	m.BranchType = enum[BranchType](p.GetBranchType())
}

// fromProto fills m from the protobuf message of the given name or type URL.
func (m *Message) fromProto(name string, value []byte, nested bool) (err error) {
	parse := func(p proto.Message) {
		if cause := proto.Unmarshal(value, p); cause != nil {
			err = fmt.Errorf("%w: %w", ErrMalformed, cause)
		}
	}
	m.Type = protoType(name)
	switch m.Type {
	case RegisterTM, RegisterRM:
		var p pb.Register
		parse(&p)
		id := p.GetIdentity()
		m.Version, m.Application, m.Group, m.Extra = id.GetVersion(), id.GetApplication(), id.GetGroup(), id.GetExtra()
		m.Resource = p.GetResources()
	case RegisterTMResult, RegisterRMResult:
		var p pb.RegisterResult
		parse(&p)
		m.Version, m.OK = p.GetIdentity().GetVersion(), p.GetIdentity().GetIdentified()
	case GlobalBegin:
		var p pb.Begin
		parse(&p)
		m.TimeoutMS, m.Name = p.GetTimeoutMs(), p.GetName()
	case GlobalBeginResult:
		var p pb.BeginResult
		parse(&p)
		m.setResponse(p.GetResponse())
		m.XID, m.Extra = p.GetXid(), p.GetExtra()
	case GlobalCommit, GlobalRollback, GlobalQuery, GlobalReport:
		var p pb.GlobalEnd
		parse(&p)
		m.XID, m.Extra, m.GlobalStatus = p.GetBody().GetXid(), p.GetBody().GetExtra(), enum[GlobalStatus](p.GetReportedStatus())
	case GlobalCommitResult, GlobalRollbackResult, GlobalQueryResult, GlobalReportResult:
		var p pb.GlobalEndResult
		parse(&p)
		m.setResponse(p.GetBody().GetResponse())
		m.GlobalStatus = enum[GlobalStatus](p.GetBody().GetStatus())
	case BranchRegister:
		var p pb.BranchRegister
		parse(&p)
		m.setClaim(&p)
	case LockQuery:
		var p pb.LockQuery
		parse(&p)
		m.setClaim(p.GetClaim())
	case BranchRegisterResult, BranchReportResult, LockQueryResult:
		var p pb.ValueResult
		parse(&p)
		m.setResponse(p.GetResponse())
		if m.Type == LockQueryResult {
			m.OK = p.GetValue() != 0
		} else {
			m.BranchID = p.GetValue()
		}
	case BranchReport:
		var p pb.BranchReport
		parse(&p)
		m.XID, m.BranchID, m.Resource, m.Data = p.GetXid(), p.GetBranchId(), p.GetResource(), p.GetData()
		m.BranchStatus, m.BranchType = enum[BranchStatus](p.GetStatus()), enum[BranchType](p.GetBranchType())
	case BranchCommit, BranchRollback:
		var p pb.BranchEnd
		parse(&p)
		b := p.GetBody()
		m.XID, m.BranchID, m.Resource, m.Data = b.GetXid(), b.GetBranchId(), b.GetResource(), b.GetData()
		m.BranchType = enum[BranchType](b.GetBranchType())
	case BranchCommitResult, BranchRollbackResult:
		var p pb.BranchEndResult
		parse(&p)
		b := p.GetBody()
		m.setResponse(b.GetResponse())
		m.XID, m.BranchID, m.BranchStatus = b.GetXid(), b.GetBranchId(), enum[BranchStatus](b.GetStatus())
	case Merged, MergedResult, BatchResult:
		var p pb.Merged
		parse(&p)
		if err != nil {
			return err
		}
		if nested || len(p.GetItems()) > math.MaxInt16 {
			return fmt.Errorf("%w: a merged message is nested or has too many items", ErrMalformed)
		}
		return m.setItems(&p)
	}
	return err
}

func (m *Message) setItems(p *pb.Merged) error {
	for i, packed := range p.GetItems() {
		var item Message
		if i < len(p.GetIds()) {
			item.ID = p.GetIds()[i]
		}
		if err := item.fromProto(packed.GetTypeUrl(), packed.GetValue(), true); err != nil {
			return err
		}
		m.Items = append(m.Items, item)
	}
	return nil
}
