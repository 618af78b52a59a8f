package exactness

import "slices"

const (
	// roundsPerWorld spreads the cost of creating and dropping the twins.
	roundsPerWorld = 80
	// idsPerRound is more than a round can use up of an AUTO_INCREMENT counter.
	idsPerRound = 10_000
)

// round is one global transaction, and all that happens around it.
type round struct {
	sequence
	rows    []string // the INSERTs that give the tables their contents
	floor   int      // generated ids begin above it
	before  alteration
	between alteration // the phases
	rival   *rival
}

// rival is a second global transaction, which writes in autocommit while the first is undecided.
// It never waits for a lock. The first always rolls back.
type rival struct {
	steps     []step
	commit    bool
	endsFirst bool
}

func (w *world) drawRounds(d dice) []round {
	var rounds []round
	var rows []string
	for i := range roundsPerWorld {
		// A round that rolls back leaves the rows as they were, so several share one loading.
		if i%8 == 0 {
			rows = w.drawRows(d)
		}
		r := round{rows: rows, floor: (i + 1) * idsPerRound}
		if i > 0 && d.oneIn(60) {
			r.before = drawAlteration(d, pick(d, w.tables...), 2*i)
		}
		r.sequence = w.drawSteps(d, sequence{tx: d.oneIn(2), prepare: d.oneIn(6)}, maxSteps, r.floor)
		switch {
		case i == roundsPerWorld-1:
			r.between = drawLastAlteration(d, pick(d, w.tables...))
		case d.oneIn(40):
			r.between = drawAlteration(d, pick(d, w.tables...), 2*i+1)
		case d.oneIn(6):
			r.rival = &rival{steps: w.drawSteps(d, sequence{}, 3, r.floor).steps, commit: !d.oneIn(3), endsFirst: d.oneIn(2)}
		default:
			r.commit = d.oneIn(10)
		}
		rounds = append(rounds, r)
	}
	return rounds
}

// simpler returns variants of a round that each lack one part.
func (r round) simpler() (variants []round) {
	add := func(change func(*round)) {
		variant := r
		change(&variant)
		variants = append(variants, variant)
	}
	if r.rival != nil {
		add(func(v *round) { v.rival = nil })
		for i := range r.rival.steps {
			add(func(v *round) { v.rival = &rival{without(r.rival.steps, i), r.rival.commit, r.rival.endsFirst} })
		}
	}
	if r.before.statements != nil {
		add(func(v *round) { v.before = alteration{} })
	}
	if r.between.statements != nil {
		add(func(v *round) { v.between = alteration{} })
	}
	for i := range r.steps {
		add(func(v *round) { v.steps = without(r.steps, i) })
	}
	for i := range r.rows {
		add(func(v *round) { v.rows = without(r.rows, i) })
	}
	return variants
}

func without[T any](list []T, i int) []T { return slices.Delete(slices.Clone(list), i, i+1) }
