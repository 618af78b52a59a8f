package engine

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/store"
	p "github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// mailbox is a connection that keeps only replies.
type mailbox chan p.Message

func (box mailbox) Send(m *p.Message) error {
	if m.Type.IsResult() {
		box <- *m
	}
	return nil
}

// BenchmarkViews measures an engine whose oldest view holds back all the commits that it may.
func BenchmarkViews(b *testing.B) {
	e, err := Lead(Config{ViewLife: time.Hour}, &store.State{Pages: map[int64]*store.Page{}}, majority{ctx: context.Background()})
	require.NoError(b, err)
	defer e.Close()
	box := make(mailbox, 1)
	peer := e.Connect(box, "127.0.0.1:8091", &p.Message{Extension: p.Extension{Flags: p.FlagHello}})
	call := func(m p.Message) p.Message {
		e.Handle(peer, &m)
		return <-box
	}
	query := p.ViewQuery{View: call(p.Message{Type: p.ViewOpen}).View}
	for range maxHeldCommits {
		xid := call(p.Message{Type: p.GlobalBegin}).XID
		call(p.Message{Type: p.BranchRegister, XID: xid, Resource: db, Keys: "t:1"})
		call(p.Message{Type: p.GlobalCommit, XID: xid})
		query.XIDs = append(query.XIDs, xid)
	}
	require.Equal(b, maxHeldCommits, e.Stats().HeldCommits)
	request, err := query.Message()
	require.NoError(b, err)

	b.Run("open and close", func(b *testing.B) {
		for b.Loop() {
			e.Handle(peer, &p.Message{Type: p.ViewClose, View: call(p.Message{Type: p.ViewOpen}).View})
		}
	})
	b.Run("classify all", func(b *testing.B) {
		for b.Loop() {
			require.False(b, call(request).Failed)
		}
	})
}
