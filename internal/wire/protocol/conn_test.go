package protocol

import (
	"net"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/wire/protocol/pb"
)

func TestUnknownMessagesLeaveTheConnectionUsable(t *testing.T) {
	near, far := net.Pipe()
	conn := NewNative(near, MaxFrame)
	defer conn.Close()
	unknown := javaSamples(t)["begin"].frame
	unknown[headerSize] = 0x55
	go func() { _, _ = far.Write(append(unknown, javaSamples(t)["commit"].frame...)) }()

	var m Message
	require.NoError(t, conn.Read(&m))
	assert.Equal(t, Message{Type: Unknown, ID: 7}, m)
	require.NoError(t, conn.Read(&m))
	assert.Equal(t, GlobalCommit, m.Type)

	require.NoError(t, m.fromProto("type.googleapis.com/x.FutureRequestProto", []byte{0xff}, false))
	assert.Equal(t, Unknown, m.Type)
}

func TestAPeerThatDoesNotReadIsDropped(t *testing.T) {
	near, far := net.Pipe()
	defer far.Close()
	conn := NewNative(near, 1000)
	defer conn.Close()
	var err error
	for i := 0; err == nil && i < 1000; i++ {
		err = conn.Send(&Message{Type: GlobalBegin, Name: "name"})
	}
	require.ErrorIs(t, err, ErrBacklog)
	require.ErrorIs(t, conn.Read(new(Message)), ErrBacklog)
}

func TestUnhurriedMessagesArriveInOrder(t *testing.T) {
	near, far := net.Pipe()
	sender, receiver := NewNative(near, MaxFrame), NewNative(far, MaxFrame)
	defer sender.Close()
	defer receiver.Close()
	for _, unhurried := range [][]bool{{true}, {true, false}, {false, true}, {true, true}} {
		for id, flag := range unhurried {
			require.NoError(t, sender.Send(&Message{Type: BranchCommit, ID: int32(id), Unhurried: flag}))
		}
		for id := range unhurried {
			var m Message
			require.NoError(t, receiver.Read(&m))
			assert.Equal(t, Message{Type: BranchCommit, ID: int32(id)}, m)
		}
	}
}

// gatedStream sends only when the test receives.
type gatedStream struct {
	entered chan struct{}
	sent    chan *pb.Envelope
}

func (s gatedStream) SendMsg(m any) error {
	s.entered <- struct{}{}
	s.sent <- m.(*pb.Envelope)
	return nil
}

func (gatedStream) RecvMsg(any) error { return net.ErrClosed }

func TestQueuedMessagesShareAGRPCMessage(t *testing.T) {
	stream := gatedStream{make(chan struct{}, 2), make(chan *pb.Envelope)}
	conn := NewGRPC(stream, func() {}, MaxFrame)
	defer conn.Close()
	conn.transport.(*grpcTransport).packed.Store(true)
	require.NoError(t, conn.Send(&Message{Type: Ping}))
	<-stream.entered
	for id := range int32(100) {
		require.NoError(t, conn.Send(&Message{Type: BranchRegister, ID: id, BranchType: BranchXA}))
	}
	<-stream.sent

	rest := (<-stream.sent).GetBody()
	for id := range int32(100) {
		var m Message
		var err error
		rest, err = DecodeFrame(rest, &m, MaxFrame)
		require.NoError(t, err)
		assert.Equal(t, Message{Type: BranchRegister, ID: id, BranchType: BranchXA}, m)
	}
}

func TestWholeFrames(t *testing.T) {
	var frames []byte
	for range 3 {
		frames, _ = AppendFrame(frames, &Message{Type: Ping}, MaxFrame)
	}
	for limit, want := range map[int]int{1: 16, 31: 16, 32: 32, 47: 32, 48: 48} {
		assert.Equal(t, want, wholeFrames(frames, limit), "limit %d", limit)
	}
}

func TestValidateXID(t *testing.T) {
	for _, xid := range []string{"127.0.0.1:8091:1", "[::1]:8091:9223372036854775807", "fe80::1%eth0:8091:5", "seata-0.svc_a:8091:7"} {
		assert.NoError(t, ValidateXID(xid), xid)
	}
	for _, xid := range []string{
		"", "7", "host:7", ":8091:7", "host:port:7", "host:8091:", "host:8091:-7", "host:70000:7", "host:8091:9223372036854775808",
		"ho st:8091:7", "ho'st:8091:7", "host:8091:7\n", "hôst:8091:7", strings.Repeat("h", MaxXID) + ":1:1",
	} {
		assert.ErrorIs(t, ValidateXID(xid), ErrBadXID, xid)
	}
}

func TestLockKeys(t *testing.T) {
	var rows []string
	for table, key := range LockKeys("a:1,,2_x;;stray;b:12:30,;") {
		rows = append(rows, table+"/"+key)
	}
	assert.Equal(t, []string{"a/1", "a/2_x", "b/12:30"}, rows)
}
