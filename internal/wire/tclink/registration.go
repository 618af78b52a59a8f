package tclink

// registration is one branch's request, among all that a transaction makes.
type registration struct {
	global *Global // nil if it is not followed
	serial uint64
	lone   bool // when it started, no other could be under way
}

func (g *Global) startRegistration() registration {
	if g == nil {
		return registration{}
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.registering++
	g.registrations++
	return registration{global: g, serial: g.registrations, lone: g.registering == 1 && !g.shared}
}

func (r registration) end() {
	if g := r.global; g != nil {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.registering--
	}
}

// isLastWord reports whether the coordinator has surely heard nothing of the transaction after r:
// every other branch so far is older, and no commit has freed r's locks.
func (r registration) isLastWord() bool {
	g := r.global
	g.mu.Lock()
	defer g.mu.Unlock()
	return r.lone && g.registrations == r.serial && !g.shared && !g.ending
}
