package protocol

import (
	"fmt"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/seatamysql/seatamysql/internal/wire/protocol/pb"
)

const (
	protoPackage  = "org.apache.seata.protocol.protobuf."
	typeURLPrefix = "type.googleapis.com/"
)

type protoName struct {
	Type Type
	Name string // without the package and the suffix "Proto"
}

func protoNames() [27]protoName {
	return [...]protoName{
		{GlobalBegin, "GlobalBeginRequest"}, {GlobalBeginResult, "GlobalBeginResponse"},
		{BranchCommit, "BranchCommitRequest"}, {BranchCommitResult, "BranchCommitResponse"},
		{BranchRollback, "BranchRollbackRequest"}, {BranchRollbackResult, "BranchRollbackResponse"},
		{GlobalCommit, "GlobalCommitRequest"}, {GlobalCommitResult, "GlobalCommitResponse"},
		{GlobalRollback, "GlobalRollbackRequest"}, {GlobalRollbackResult, "GlobalRollbackResponse"},
		{BranchRegister, "BranchRegisterRequest"}, {BranchRegisterResult, "BranchRegisterResponse"},
		{BranchReport, "BranchReportRequest"}, {BranchReportResult, "BranchReportResponse"},
		{GlobalQuery, "GlobalStatusRequest"}, {GlobalQueryResult, "GlobalStatusResponse"},
		{GlobalReport, "GlobalReportRequest"}, {GlobalReportResult, "GlobalReportResponse"},
		{LockQuery, "GlobalLockQueryRequest"}, {LockQueryResult, "GlobalLockQueryResponse"},
		{RegisterTM, "RegisterTMRequest"}, {RegisterTMResult, "RegisterTMResponse"},
		{RegisterRM, "RegisterRMRequest"}, {RegisterRMResult, "RegisterRMResponse"},
		{Merged, "MergedWarpMessage"}, {MergedResult, "MergedResultMessage"}, {BatchResult, "BatchResultMessage"},
	}
}

// protoCode renumbers c for protobuf, whose enum lacks BeginFailed and all after
// FailedStore. Java throws on a value that its enum lacks.
func protoCode(c Code) int32 {
	switch {
	case c == CodeConflictFailFast:
		return protoCode(CodeLockConflict)
	case c < CodeLockConflict || c > CodeFailedStore:
		return 0
	}
	return int32(c) - 1
}

func toAny(m *Message) (*anypb.Any, error) {
	for _, known := range protoNames() {
		if known.Type != m.Type {
			continue
		}
		shape, err := toShape(m)
		if err != nil {
			return nil, err
		}
		value, err := proto.Marshal(shape)
		return &anypb.Any{TypeUrl: typeURLPrefix + protoPackage + known.Name + "Proto", Value: value}, err
	}
	return nil, fmt.Errorf("%w: type %d has no protobuf form", ErrMalformed, m.Type)
}

func toShape(m *Message) (proto.Message, error) {
	header := &pb.Header{Type: int32(m.Type)}
	request := &pb.Request{Header: header}
	result := &pb.Result{Header: header, ResultCode: 1}
	if m.Failed {
		result.ResultCode, result.Text = 0, m.Text
	}
	response := &pb.Response{Result: result, ExceptionCode: protoCode(m.Code)}
	branchType := int32(m.BranchType)

	switch m.Type {
	case RegisterTM, RegisterRM:
		return &pb.Register{Resources: m.Resource, Identity: &pb.Register_Identity{
			Header: header, Version: m.Version, Application: m.Application, Group: m.Group, Extra: m.Extra,
		}}, nil
	case RegisterTMResult, RegisterRMResult:
		return &pb.RegisterResult{Identity: &pb.RegisterResult_Identity{Result: result, Version: m.Version, Identified: m.OK}}, nil
	case GlobalBegin:
		return &pb.Begin{Request: request, TimeoutMs: m.TimeoutMS, Name: m.Name}, nil
	case GlobalBeginResult:
		return &pb.BeginResult{Response: response, Xid: m.XID, Extra: m.Extra}, nil
	case GlobalCommit, GlobalRollback, GlobalQuery, GlobalReport:
		return &pb.GlobalEnd{
			Body: &pb.GlobalEnd_Body{Request: request, Xid: m.XID, Extra: m.Extra}, ReportedStatus: int32(m.GlobalStatus),
		}, nil
	case GlobalCommitResult, GlobalRollbackResult, GlobalQueryResult, GlobalReportResult:
		return &pb.GlobalEndResult{Body: &pb.GlobalEndResult_Body{Response: response, Status: int32(m.GlobalStatus)}}, nil
	case BranchRegister, LockQuery:
		claim := &pb.BranchRegister{Request: request, Xid: m.XID, BranchType: branchType, Resource: m.Resource, Keys: m.Keys, Data: m.Data}
		if m.Type == LockQuery {
			return &pb.LockQuery{Claim: claim}, nil
		}
		return claim, nil
	case BranchRegisterResult, BranchReportResult, LockQueryResult:
		if m.OK {
			return &pb.ValueResult{Response: response, Value: 1}, nil
		}
		return &pb.ValueResult{Response: response, Value: m.BranchID}, nil
	case BranchReport:
		return &pb.BranchReport{
			Request: request, Xid: m.XID, BranchId: m.BranchID, Resource: m.Resource,
			Status: int32(m.BranchStatus), Data: m.Data, BranchType: branchType,
		}, nil
	case BranchCommit, BranchRollback:
		return &pb.BranchEnd{Body: &pb.BranchEnd_Body{
			Request: request, Xid: m.XID, BranchId: m.BranchID, BranchType: branchType, Resource: m.Resource, Data: m.Data,
		}}, nil
	case BranchCommitResult, BranchRollbackResult:
		return &pb.BranchEndResult{Body: &pb.BranchEndResult_Body{
			Response: response, Xid: m.XID, BranchId: m.BranchID, Status: int32(m.BranchStatus),
		}}, nil
	default:
		return mergedShape(header, m)
	}
}

func mergedShape(header *pb.Header, m *Message) (proto.Message, error) {
	merged := &pb.Merged{Header: header}
	for i := range m.Items {
		item, err := toAny(&m.Items[i])
		if err != nil {
			return nil, err
		}
		merged.Items = append(merged.Items, item)
		if m.Type != MergedResult {
			merged.Ids = append(merged.Ids, m.Items[i].ID)
		}
	}
	return merged, nil
}
