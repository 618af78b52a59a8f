package apache

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	p "github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// Java must understand each of our protobuf messages as the same native message that we do, and
// we must read Java's encoding of it back unchanged.
func TestGRPCMessagesAgainstJavasProtobufClasses(t *testing.T) {
	classpath, err := build(t.Context(), "codec")
	require.NoError(t, err)
	stream := pipe{sent: make(chan []byte), received: make(chan []byte, 1)}
	ended := make(chan struct{})
	conn := p.NewGRPC(stream, func() { close(ended) }, p.MaxFrame)
	defer conn.Close()

	messages := sampleMessages()
	var input strings.Builder
	for i := range messages {
		messages[i].ID = int32(i + 1)
		require.NoError(t, conn.Send(&messages[i]))
		select {
		case envelope := <-stream.sent:
			fmt.Fprintf(&input, "%x\n", envelope)
		case <-ended:
			t.Fatalf("%+v: %v", messages[i], conn.Send(&messages[i]))
		}
	}
	java := exec.CommandContext(t.Context(), "java", "-cp", classpath, "Codec")
	java.Stdin = strings.NewReader(input.String())
	output, err := java.Output()
	require.NoError(t, err)
	lines := strings.Split(strings.TrimSpace(string(output)), "\n")
	require.Len(t, lines, len(messages))

	for i, m := range messages {
		nativeHex, envelopeHex, _ := strings.Cut(lines[i], " ")
		envelope, err := hex.DecodeString(envelopeHex)
		if !assert.NoError(t, err, "%+v: %s", m, lines[i]) {
			continue
		}
		frame, err := p.AppendFrame(nil, &m, p.MaxFrame)
		require.NoError(t, err)
		assert.Equal(t, hex.EncodeToString(frame[binary.BigEndian.Uint16(frame[7:]):]), nativeHex, "%+v", m)

		stream.received <- envelope
		var back p.Message
		require.NoError(t, conn.Read(&back))
		assert.Equal(t, m, back)
	}
}

// pipe is a gRPC stream of marshalled envelopes.
type pipe struct{ sent, received chan []byte }

func (s pipe) SendMsg(m any) error {
	data, err := proto.Marshal(m.(proto.Message))
	s.sent <- data
	return err
}

func (s pipe) RecvMsg(m any) error { return proto.Unmarshal(<-s.received, m.(proto.Message)) }

func sampleMessages() []p.Message {
	const xid, resource, keys, data, branch = "127.0.0.1:8091:77", "jdbc:mysql://db/shop", "t:1,é;u:a_b", `{"k":true}`, 1<<62 + 5
	all := []p.Message{
		{Type: p.RegisterTM, Version: p.Version, Application: "app", Group: "group", Extra: "a=b"},
		{Type: p.RegisterRM, Version: p.Version, Application: "app", Group: "group", Extra: "a=b", Resource: resource},
		{Type: p.RegisterTMResult, Version: p.Version, OK: true},
		{Type: p.RegisterRMResult, Version: p.Version},
		{Type: p.GlobalBegin, Name: "结账", TimeoutMS: 60000},
		{Type: p.GlobalBeginResult, XID: xid, Extra: "x"},
		{Type: p.GlobalCommit, XID: xid, Extra: "x"},
		{Type: p.GlobalRollback, XID: xid},
		{Type: p.GlobalQuery, XID: xid},
		{Type: p.GlobalReport, XID: xid, GlobalStatus: p.GlobalCommitted},
		{Type: p.GlobalCommitResult, GlobalStatus: p.GlobalCommitted},
		{Type: p.GlobalRollbackResult, GlobalStatus: p.GlobalRollbacked},
		{Type: p.GlobalReportResult, GlobalStatus: p.GlobalFinished},
		{Type: p.BranchRegister, XID: xid, Resource: resource, Keys: keys, Data: data},
		{Type: p.BranchRegister, XID: xid, Resource: resource, BranchType: p.BranchTCC},
		{Type: p.BranchRegisterResult, BranchID: branch},
		{Type: p.BranchReport, XID: xid, BranchID: branch, Resource: resource, Data: data, BranchStatus: p.BranchPhaseOneFailed, BranchType: p.BranchTCC},
		{Type: p.BranchReportResult},
		{Type: p.LockQuery, XID: xid, Resource: resource, Keys: keys},
		{Type: p.LockQueryResult, OK: true},
		{Type: p.LockQueryResult},
		{Type: p.BranchCommit, XID: xid, BranchID: branch, Resource: resource, Data: data, BranchType: p.BranchTCC},
		{Type: p.BranchRollback, XID: xid, BranchID: branch, Resource: resource},
		{Type: p.BranchCommitResult, XID: xid, BranchID: branch, BranchStatus: p.BranchCommitted},
	}
	for status := range p.GlobalFinished + 1 {
		all = append(all, p.Message{Type: p.GlobalQueryResult, GlobalStatus: status})
	}
	for status := range p.BranchRollbackUnretryable + 1 {
		all = append(all, p.Message{Type: p.BranchRollbackResult, XID: xid, BranchID: branch, BranchStatus: status})
	}
	for _, code := range []p.Code{
		p.CodeUnknown, p.CodeLockConflict, p.CodeRegisterFailed, p.CodeNoSuchBranch, p.CodeNoSuchGlobal,
		p.CodeNotActive, p.CodeStatusInvalid, p.CodeFailedStore,
	} {
		all = append(all, p.Message{Type: p.BranchRegisterResult, Failed: true, Code: code, Text: "why"})
	}
	return all
}
