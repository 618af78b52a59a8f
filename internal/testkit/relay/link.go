package relay

import (
	"bytes"
	"net"
	"sync"
	"time"
)

// link is one client's connection and its counterpart to the server.
type link struct {
	relay          *Relay
	client, server net.Conn
	cut            func()
	gone           chan struct{} // closed by cut

	// Guarded by relay.mu.
	opening []byte  // the client's first piece
	asked   bool    // the client was the last to send
	hung    bool    // by a filter
	doomed  [2]bool // by Direction: the next bytes cut the link
}

// piece is bytes on their way. No bytes stand for the sender's close.
type piece struct {
	data []byte
	due  time.Time
}

func newLink(r *Relay, client, server net.Conn) *link {
	l := &link{relay: r, client: client, server: server, gone: make(chan struct{})}
	l.cut = sync.OnceFunc(func() {
		close(l.gone)
		_ = client.Close()
		_ = server.Close()
	})
	return l
}

func (l *link) run() {
	var pumps sync.WaitGroup
	requests, replies := make(chan piece, 256), make(chan piece, 256)
	pumps.Go(func() { l.read(ToServer, l.client, requests) })
	pumps.Go(func() { l.read(ToClient, l.server, replies) })
	pumps.Go(func() { l.write(ToServer, l.server, requests) })
	pumps.Go(func() { l.write(ToClient, l.client, replies) })
	pumps.Wait()
}

func (l *link) read(d Direction, from net.Conn, queue chan<- piece) {
	buffer := make([]byte, 64<<10)
	for {
		n, _ := from.Read(buffer)
		p, deliver := l.judge(d, bytes.Clone(buffer[:n]))
		if !deliver {
			return
		}
		select {
		case queue <- p:
		case <-l.gone:
			return
		}
		if n == 0 {
			return
		}
	}
}

func (l *link) judge(d Direction, data []byte) (p piece, deliver bool) {
	r := l.relay
	var filter Filter
	r.locked(func() { filter = r.filter })
	verdict := Pass
	if filter != nil && len(data) > 0 {
		verdict = filter(d, data)
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case verdict == Hang || l.hung:
		l.hung = true
		return p, false
	case verdict == Cut || l.doomed[d]:
		l.cut()
		return p, false
	case verdict == LoseReply:
		l.doomed[1-d] = true
	}
	if len(data) > 0 {
		if d == ToClient && l.asked {
			r.roundTrips++
		}
		l.asked = d == ToServer
		if l.asked && l.opening == nil {
			l.opening = data
		}
	}
	return piece{data, time.Now().Add(r.delay)}, true
}

func (l *link) write(d Direction, to net.Conn, queue <-chan piece) {
	defer l.cut()
	for {
		select {
		case <-l.gone:
			return
		case p := <-queue:
			if !l.await(p.due) || !l.awaitBarrier(d) || len(p.data) == 0 {
				return
			}
			if _, err := to.Write(p.data); err != nil {
				return
			}
		}
	}
}

// awaitBarrier waits until the way is open, and reports whether the link is still there.
func (l *link) awaitBarrier(d Direction) bool {
	r := l.relay
	for {
		r.mu.Lock()
		barrier, moved, opening := r.barrier, r.moved, l.opening
		r.mu.Unlock()
		if barrier == nil || !barrier(opening, d) {
			return true
		}
		select {
		case <-moved:
		case <-l.gone:
			return false
		}
	}
}

// await waits out the delay and any hang, and reports whether the link is still there.
func (l *link) await(due time.Time) bool {
	if wait := time.Until(due); wait > 0 {
		select {
		case <-time.After(wait):
		case <-l.gone:
			return false
		}
	}
	var resumed chan struct{}
	l.relay.locked(func() { resumed = l.relay.resumed })
	if resumed == nil {
		return true
	}
	select {
	case <-resumed:
		return true
	case <-l.gone:
		return false
	}
}
