package rowimage

// Handle carries a change through the public API without exposing it.
type Handle struct{ change Change }

// Wrap hides a change in a handle.
func Wrap(c Change) Handle { return Handle{c} }

// Change returns the hidden change.
func (h Handle) Change() *Change { return &h.change }
