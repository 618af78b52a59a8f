package protocol

import (
	"encoding/hex"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/seatamysql/seatamysql/internal/wire/protocol/pb"
)

// javaSample is a message as Seata's Java classes encoded it.
type javaSample struct{ frame, protobuf []byte }

func javaSamples(t testing.TB) map[string]javaSample {
	text, err := os.ReadFile("../../../testdata/protocol/java-2.0.0.txt")
	require.NoError(t, err)
	samples := map[string]javaSample{}
	for line := range strings.Lines(string(text)) {
		columns := strings.Fields(line)
		frame, err := hex.DecodeString(columns[1])
		require.NoError(t, err)
		protobuf, err := hex.DecodeString(strings.TrimPrefix(columns[2], "-"))
		require.NoError(t, err)
		samples[columns[0]] = javaSample{frame, protobuf}
	}
	return samples
}

// meanings lists what testdata/protocol/Frames.java put into each sample.
func meanings() map[string]Message {
	const xid, resource, data, branch = "127.0.0.1:8091:77", "jdbc:mysql://db/shop", `{"k":true}`, 1<<62 + 5
	claim := func(t Type, id int32) Message {
		return Message{Type: t, ID: id, XID: xid, Resource: resource, Keys: "t:1,2", Data: data, BranchType: BranchTCC}
	}
	phaseTwo := func(t Type) Message {
		return Message{Type: t, XID: xid, BranchID: branch, Resource: resource, Data: data, BranchType: BranchTCC}
	}
	conflict := func(id int32) Message {
		return Message{Type: BranchRegisterResult, ID: id, Failed: true, Code: CodeLockConflict, Text: "why"}
	}
	report := phaseTwo(BranchReport)
	report.BranchStatus = BranchPhaseOneFailed
	return map[string]Message{
		"ping":                   {Type: Ping},
		"pong":                   {Type: Pong},
		"register-tm":            {Type: RegisterTM, Version: "2.0.0", Application: "app", Group: "group", Extra: "a=b"},
		"register-rm":            {Type: RegisterRM, Version: "2.0.0", Application: "app", Group: "group", Resource: "one,two"},
		"register-tm-result":     {Type: RegisterTMResult, Version: "2.0.0", OK: true},
		"register-rm-result":     {Type: RegisterRMResult, Version: "2.0.0"},
		"begin":                  {Type: GlobalBegin, Name: "结账", TimeoutMS: 60000},
		"begin-result":           {Type: GlobalBeginResult, XID: xid},
		"commit":                 {Type: GlobalCommit, XID: xid},
		"rollback":               {Type: GlobalRollback, XID: xid},
		"status":                 {Type: GlobalQuery, XID: xid},
		"report":                 {Type: GlobalReport, XID: xid, GlobalStatus: GlobalCommitted},
		"commit-result":          {Type: GlobalCommitResult, GlobalStatus: GlobalAsyncCommitting},
		"rollback-result":        {Type: GlobalRollbackResult, GlobalStatus: GlobalTimeoutRollbackFailed},
		"status-result":          {Type: GlobalQueryResult, GlobalStatus: GlobalFinished},
		"report-result":          {Type: GlobalReportResult, GlobalStatus: GlobalCommitted},
		"branch-register":        claim(BranchRegister, 0),
		"lock-query":             claim(LockQuery, 0),
		"branch-register-result": {Type: BranchRegisterResult, BranchID: branch},
		"conflict":               conflict(0),
		"lock-query-result":      {Type: LockQueryResult, OK: true},
		"branch-report":          report,
		"branch-report-result":   {Type: BranchReportResult},
		"branch-commit":          phaseTwo(BranchCommit),
		"branch-rollback":        phaseTwo(BranchRollback),
		"branch-commit-result":   {Type: BranchCommitResult, XID: xid, BranchID: branch, BranchStatus: BranchCommitted},
		"branch-rollback-result": {Type: BranchRollbackResult, XID: xid, BranchID: branch, BranchStatus: BranchRollbackUnretryable},
		"undo-log-delete":        {Type: UndoLogDelete, Resource: resource, SaveDays: 7},
		"merged":                 {Type: Merged, Items: []Message{claim(BranchRegister, 11), claim(LockQuery, 12)}},
		"merged-result":          {Type: MergedResult, Items: []Message{conflict(0), {Type: LockQueryResult, OK: true}}},
		"batch-result":           {Type: BatchResult, Items: []Message{conflict(11), {Type: LockQueryResult, ID: 12, OK: true}}},
	}
}

func TestNativeFramesEqualJavas(t *testing.T) {
	samples := javaSamples(t)
	require.Len(t, samples, len(meanings()))
	for name, want := range meanings() {
		want.ID = 7
		var got Message
		rest, err := DecodeFrame(samples[name].frame, &got, MaxFrame)
		require.NoError(t, err, name)
		assert.Empty(t, rest, name)
		assert.Equal(t, want, got, name)

		frame, err := AppendFrame(nil, &want, MaxFrame)
		require.NoError(t, err, name)
		assert.Equal(t, samples[name].frame, frame, name)
	}
}

func TestProtobufReadsJavasBytesAndItsOwn(t *testing.T) {
	samples := javaSamples(t)
	for name, want := range meanings() {
		if want.Type == UndoLogDelete {
			continue // ignored: the driver sweeps by itself
		}
		want.ID = 7
		var got Message
		require.NoError(t, decodeEnvelope(&pb.Envelope{
			Id: 7, Kind: int32(kindOf(want.Type)), Head: map[string]string{keyCodec: codecNamed}, Body: samples[name].protobuf,
		}, &got), name)
		assert.Equal(t, want, got, name)

		for _, named := range []bool{false, true} {
			envelope, err := encodeEnvelope(&want, named)
			require.NoError(t, err, name)
			require.NoError(t, decodeEnvelope(envelope, &got), name)
			assert.Equal(t, want, got, name)
		}
	}
}

func TestProtobufSendsOnlyCodesThatJavaKnows(t *testing.T) {
	for code, want := range map[Code]int32{CodeBeginFailed: 0, CodeLockConflict: 1, CodeFailedStore: 17, CodeConflictFailFast: 1, CodeTimeout: 0} {
		assert.Equal(t, want, protoCode(code), "code %d", code)
	}
}

func TestExtensionsRideInTheHeadMap(t *testing.T) {
	want := Message{Type: GlobalRollbackResult, Text: "why", Extension: Extension{
		Flags: FlagHello | FlagNotServed, Resolution: ResolveForce, Wait: 1500 * time.Millisecond, Token: "secret",
	}}
	frame, err := AppendFrame(nil, &want, MaxFrame)
	require.NoError(t, err)
	assert.Equal(t, "\x00\x03x-f\x00\x0265\x00\x03x-w\x00\x041500\x00\x03x-r\x00\x012\x00\x03x-t\x00\x06secret\x00\x03x-m\x00\x03why"+
		"\x00\x0a\x01\x00\x00", string(frame[headerSize:]))
	var got Message
	_, err = DecodeFrame(frame, &got, MaxFrame)
	require.NoError(t, err)
	assert.Equal(t, want, got)

	envelope, err := encodeEnvelope(&want, false)
	require.NoError(t, err)
	require.NoError(t, decodeEnvelope(envelope, &got))
	assert.Equal(t, want, got)
}

func TestDamagedFramesAreRefused(t *testing.T) {
	for name, sample := range javaSamples(t) {
		for size := range len(sample.frame) {
			_, err := DecodeFrame(sample.frame[:size], new(Message), MaxFrame)
			require.ErrorIs(t, err, ErrMalformed, "%s cut to %d", name, size)
		}
	}
	good := javaSamples(t)["begin"].frame
	for name, damage := range map[string]struct {
		at    int
		value byte
		want  string
	}{
		"magic":       {0, 'G', "not a Seata frame"},
		"version":     {2, 0, "version 0"},
		"length":      {3, 0x7f, "frame limit"},
		"head length": {7, 1, "impossible"},
		"serializer":  {10, 4, "transport.serialization"},
		"compressor":  {11, 1, "transport.compressor"},
		"name length": {22, 1, "cut short"},
	} {
		frame := append([]byte(nil), good...)
		frame[damage.at] = damage.value
		_, err := DecodeFrame(frame, new(Message), MaxFrame)
		assert.ErrorContains(t, err, damage.want, name)
	}
}

func TestOversizeMessagesLeaveTheBufferAlone(t *testing.T) {
	for _, m := range []Message{
		{Type: BranchRegister, Keys: strings.Repeat("k", MaxApacheFrame)},
		{Type: BranchRegister, Resource: strings.Repeat("r", 1<<15)},
	} {
		buf, err := AppendFrame([]byte("before"), &m, MaxApacheFrame)
		require.ErrorIs(t, err, ErrTooLarge)
		assert.Equal(t, "before", string(buf))
	}
}

func FuzzDecodeFrame(f *testing.F) {
	for _, sample := range javaSamples(f) {
		f.Add(sample.frame)
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		var first, second Message
		if _, err := DecodeFrame(frame, &first, MaxFrame); err != nil || first.Type == Unknown {
			return
		}
		encoded, err := AppendFrame(nil, &first, MaxFrame)
		if err != nil {
			return // a merged message may hold what cannot stand alone
		}
		_, err = DecodeFrame(encoded, &second, MaxFrame)
		require.NoError(t, err)
		again, err := AppendFrame(nil, &second, MaxFrame)
		require.NoError(t, err)
		require.Equal(t, first.Type, second.Type)
		require.Equal(t, first.Keys, second.Keys)
		require.LessOrEqual(t, len(again), len(encoded))
	})
}

func FuzzDecodeEnvelope(f *testing.F) {
	for _, m := range meanings() {
		for _, named := range []bool{false, true} {
			if envelope, err := encodeEnvelope(&m, named); err == nil {
				data, err := proto.Marshal(envelope)
				require.NoError(f, err)
				f.Add(data)
			}
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var envelope pb.Envelope
		if proto.Unmarshal(data, &envelope) != nil {
			return
		}
		var m Message
		if err := decodeEnvelope(&envelope, &m); err != nil {
			require.ErrorIs(t, err, ErrMalformed)
		} else {
			require.Equal(t, envelope.GetId(), m.ID)
		}
	})
}
