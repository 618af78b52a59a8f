package relay

import (
	"io"
	"net"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// rig is a relay with both ends of one connection through it.
type rig struct {
	*Relay
	client, server net.Conn
}

func newRig(t *testing.T) rig {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { listener.Close() })
	r := rig{Relay: Start(t, listener.Addr().String())}
	r.client, err = net.Dial("tcp", r.Addr())
	require.NoError(t, err)
	r.server, err = listener.Accept()
	require.NoError(t, err)
	t.Cleanup(func() { r.client.Close(); r.server.Close() })
	send(t, r.server, "greeting")
	expect(t, r.client, "greeting")
	return r
}

func send(t *testing.T, c net.Conn, text string) {
	_, err := io.WriteString(c, text)
	require.NoError(t, err)
}

func expect(t *testing.T, c net.Conn, text string) {
	require.NoError(t, c.SetReadDeadline(time.Now().Add(time.Minute)))
	got := make([]byte, len(text))
	_, err := io.ReadFull(c, got)
	require.NoError(t, err)
	require.Equal(t, text, string(got))
}

func expectClosed(t *testing.T, c net.Conn) {
	require.NoError(t, c.SetReadDeadline(time.Now().Add(time.Minute)))
	_, err := c.Read(make([]byte, 1))
	require.Error(t, err)
	require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
}

func expectSilence(t *testing.T, c net.Conn) {
	require.NoError(t, c.SetReadDeadline(time.Now().Add(50*time.Millisecond)))
	_, err := c.Read(make([]byte, 1))
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)
}

func TestCountsOnlyAnsweredRequests(t *testing.T) {
	r := newRig(t)
	for _, part := range []string{"a", "b"} {
		send(t, r.client, part)
		expect(t, r.server, part)
	}
	require.Zero(t, r.RoundTrips())
	for _, part := range []string{"c", "d"} {
		send(t, r.server, part)
		expect(t, r.client, part)
	}
	require.Equal(t, 1, r.RoundTrips())
	require.Equal(t, 1, r.Connections())
}

func TestBarrierHoldsOneDirectionOfSomeConnections(t *testing.T) {
	r := newRig(t)
	send(t, r.client, "from a")
	expect(t, r.server, "from a")
	holdReplies := func(to string) Barrier {
		return func(opening []byte, d Direction) bool { return string(opening) == "from "+to && d == ToClient }
	}
	r.SetBarrier(holdReplies("a"))
	send(t, r.client, "request")
	expect(t, r.server, "request")
	send(t, r.server, "reply")
	r.server.Close()
	expectSilence(t, r.client)

	r.SetBarrier(holdReplies("b"))
	expect(t, r.client, "reply")
	expectClosed(t, r.client)
}

func TestCutAndRefuse(t *testing.T) {
	r := newRig(t)
	r.Refuse(true)
	r.Cut()
	expectClosed(t, r.client)
	expectClosed(t, r.server)
	late, err := net.Dial("tcp", r.Addr())
	require.NoError(t, err)
	defer late.Close()
	expectClosed(t, late)
}

func TestHangHoldsBytesAndTheClose(t *testing.T) {
	r := newRig(t)
	r.Hang()
	send(t, r.client, "held")
	r.client.Close()
	expectSilence(t, r.server)
	r.Resume()
	expect(t, r.server, "held")
	expectClosed(t, r.server)
}

func TestDelay(t *testing.T) {
	r := newRig(t)
	r.SetDelay(30 * time.Millisecond)
	start := time.Now()
	send(t, r.client, "x")
	expect(t, r.server, "x")
	require.GreaterOrEqual(t, time.Since(start), 30*time.Millisecond)
}

func TestVerdicts(t *testing.T) {
	commit := func(t *testing.T, v Verdict) rig {
		r := newRig(t)
		r.SetFilter(func(d Direction, _ []byte) Verdict {
			if d == ToServer {
				return v
			}
			return Pass
		})
		send(t, r.client, "COMMIT")
		return r
	}
	t.Run("cut", func(t *testing.T) { expectClosed(t, commit(t, Cut).server) })
	t.Run("lose reply", func(t *testing.T) {
		r := commit(t, LoseReply)
		expect(t, r.server, "COMMIT")
		send(t, r.server, "OK")
		expectClosed(t, r.client)
	})
	t.Run("hang", func(t *testing.T) {
		r := commit(t, Hang)
		r.client.Close()
		expectSilence(t, r.server)
		r.Cut()
		expectClosed(t, r.server)
	})
}

func TestRejectsMalformedTarget(t *testing.T) {
	_, err := New("no port")
	require.ErrorContains(t, err, "loopback")
}
