package tpcc

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sync"
)

// Kind is one of the five transactions.
type Kind string

// The kinds.
const (
	NewOrder    Kind = "new-order"
	Payment     Kind = "payment"
	OrderStatus Kind = "order-status"
	Delivery    Kind = "delivery"
	StockLevel  Kind = "stock-level"
)

// Mix says how many cards of each kind a deck has.
type Mix map[Kind]int

// StandardMix is that of 5.2.3.
func StandardMix() Mix {
	return Mix{NewOrder: 45, Payment: 43, OrderStatus: 4, Delivery: 4, StockLevel: 4}
}

// Deck deals kinds to all terminals as in 5.2.4.2, so that even a short run keeps to the mix.
type Deck struct {
	mu    sync.Mutex
	cards []Kind
	dealt int
}

// NewDeck returns a deck of a mix that is not empty.
func NewDeck(mix Mix) *Deck {
	d := new(Deck)
	for kind, count := range mix {
		d.cards = append(d.cards, slices.Repeat([]Kind{kind}, count)...)
	}
	return d
}

// Deal returns the next card, and shuffles before each pass.
func (d *Deck) Deal() Kind {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.dealt == 0 {
		rand.Shuffle(len(d.cards), func(i, j int) { d.cards[i], d.cards[j] = d.cards[j], d.cards[i] })
	}
	card := d.cards[d.dealt]
	d.dealt = (d.dealt + 1) % len(d.cards)
	return card
}

// Input is what a terminal enters for one transaction. A retry uses the same.
type Input struct {
	Kind                Kind
	warehouse, district int
	customer            customerKey // of New-Order, Payment and Order-Status
	lines               []line      // of New-Order
	amount              float64     // of Payment
	carrier             int         // of Delivery
	threshold           int         // of Stock-Level
}

// customerKey names a customer by id, or else by last name.
type customerKey struct {
	warehouse, district, id int
	lastName                string
}

type line struct{ item, supplier, quantity int }

// Terminal draws the inputs of one user, who stays with a warehouse.
type Terminal struct {
	size                Size
	warehouse, district int
	random              random
}

// NewTerminal returns the terminal with a number from 0. Terminals are spread evenly over the warehouses.
func NewTerminal(size Size, number int, seed uint64) *Terminal {
	return &Terminal{
		size:      size,
		warehouse: number%size.Warehouses + 1,
		district:  number/size.Warehouses%districtsPerWarehouse + 1,
		random:    newRandom(seed),
	}
}

// Draw follows 2.4.1, 2.5.1, 2.6.1, 2.7.1 and 2.8.1.
func (t *Terminal) Draw(kind Kind) Input {
	r := t.random
	in := Input{Kind: kind, warehouse: t.warehouse, district: r.between(1, districtsPerWarehouse)}
	switch kind {
	case NewOrder:
		in.customer = customerKey{warehouse: in.warehouse, district: in.district, id: r.customer(t.size)}
		in.lines = t.drawLines()
	case Payment:
		in.amount = r.money(100, 500_000)
		if r.percent(15) {
			in.customer = t.drawCustomer(r.otherWarehouse(t.size, t.warehouse), r.between(1, districtsPerWarehouse))
		} else {
			in.customer = t.drawCustomer(in.warehouse, in.district)
		}
	case OrderStatus:
		in.customer = t.drawCustomer(in.warehouse, in.district)
	case Delivery:
		in.carrier = r.between(1, 10)
	case StockLevel:
		in.district, in.threshold = t.district, r.between(10, 20)
	}
	return in
}

func (t *Terminal) drawCustomer(warehouse, district int) customerKey {
	if t.random.percent(60) {
		return customerKey{warehouse: warehouse, district: district, lastName: t.random.lastName(t.size, runNameShift)}
	}
	return customerKey{warehouse: warehouse, district: district, id: t.random.customer(t.size)}
}

// drawLines sorts the lines, so that two orders lock their stock in the same order. An unused item stays last.
func (t *Terminal) drawLines() []line {
	r := t.random
	lines := make([]line, r.between(5, 15))
	for i := range lines {
		lines[i] = line{item: r.item(t.size), supplier: t.warehouse, quantity: r.between(1, 10)}
		if r.percent(1) {
			lines[i].supplier = r.otherWarehouse(t.size, t.warehouse)
		}
	}
	if r.percent(1) {
		lines[len(lines)-1].item = t.size.Items + 1
	}
	slices.SortFunc(lines, func(a, b line) int { return cmp.Or(cmp.Compare(a.item, b.item), cmp.Compare(a.supplier, b.supplier)) })
	return lines
}
