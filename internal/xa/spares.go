package xa

import (
	"context"
	"time"
)

// A session with a prepared branch tells database/sql that it is invalid, so the application's pool drops
// it. Once phase two has ended the branch, the session is a spare: Connect gives it to the pool again in
// place of a new connection. Without that, each branch would cost a handshake.

const (
	// maxSpares bounds the sessions that wait to return to the application's pool.
	maxSpares = 64
	// spareAge is the age past which a session does not return. The pool takes a
	// returning one for new, so this bounds by how much it outlives SetConnMaxLifetime.
	spareAge = time.Minute
	// spareLag is how long after a switchover a session of the old server may still return to the pool.
	spareLag = 200 * time.Millisecond
)

// takeSpare returns the newest spare, or nil.
func (r *Resource) takeSpare() *session {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.spares) == 0 {
		return nil
	}
	s := r.spares[len(r.spares)-1]
	r.spares = r.spares[:len(r.spares)-1]
	return s
}

// putSpare keeps or closes a session that is in no XA state and in no pool.
func (r *Resource) putSpare(s *session) {
	r.mu.Lock()
	keep := !r.closed && len(r.spares) < maxSpares && time.Since(s.dialled) < spareAge
	if keep {
		r.spares = append(r.spares, s)
	}
	r.mu.Unlock()
	if !keep {
		_ = s.Close()
	}
}

// expireSpares closes the spares that have grown too old.
func (r *Resource) expireSpares() {
	r.mu.Lock()
	spares := r.spares
	r.spares = nil
	r.mu.Unlock()
	for _, s := range spares {
		r.putSpare(s)
	}
}

// hasLeft reports whether the address leads to another server now. The application takes a spare
// for a new connection, and relies on new connections to follow a switchover.
func (r *Resource) hasLeft(ctx context.Context, h *host) bool {
	current, err := r.hosts.Current(ctx, spareLag)
	return err == nil && current != h
}
