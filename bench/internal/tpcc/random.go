package tpcc

import (
	"math/bits"
	"math/rand/v2"
)

// The constants C of 2.1.6. Those for last names must differ between loading and running by 65 to 119.
const (
	itemShift       = 7911
	customerShift   = 259
	loadedNameShift = 157
	runNameShift    = 223
)

// random draws what the specification calls random.
type random struct{ *rand.Rand }

func newRandom(seed uint64) random { return random{rand.New(rand.NewPCG(seed, 0))} }

// between includes both ends.
func (r random) between(low, high int) int { return low + r.IntN(high-low+1) }

func (r random) percent(p int) bool { return r.IntN(100) < p }

// nuRand is the non-uniform NURand(A, low, high) of 2.1.6.
func (r random) nuRand(a, shift, low, high int) int {
	return ((r.between(0, a)|r.between(low, high))+shift)%(high-low+1) + low
}

// scaledMask shrinks NURand's A along with its range, to the next power of two less one. At full size it is A.
func scaledMask(a, size, fullSize int) int { return 1<<bits.Len(uint(a*size/fullSize)) - 1 }

func (r random) item(s Size) int {
	return r.nuRand(scaledMask(8191, s.Items, 100_000), itemShift, 1, s.Items)
}

func (r random) customer(s Size) int {
	return r.nuRand(scaledMask(1023, s.Customers, 3000), customerShift, 1, s.Customers)
}

func (r random) lastName(s Size, shift int) string {
	return lastName(r.nuRand(scaledMask(255, s.lastNames(), 1000), shift, 0, s.lastNames()-1))
}

// lastName spells a number below 1000 as in 4.3.2.3.
func lastName(n int) string {
	syllables := [...]string{"BAR", "OUGHT", "ABLE", "PRI", "PRES", "ESE", "ANTI", "CALLY", "ATION", "EING"}
	return syllables[n/100] + syllables[n/10%10] + syllables[n%10]
}

// otherWarehouse returns home only if there is no other.
func (r random) otherWarehouse(s Size, home int) int {
	if s.Warehouses == 1 {
		return home
	}
	return (home+r.IntN(s.Warehouses-1))%s.Warehouses + 1
}

func (r random) from(alphabet string, length int) string {
	text := make([]byte, length)
	for i := range text {
		text[i] = alphabet[r.IntN(len(alphabet))]
	}
	return string(text)
}

func (r random) text(shortest, longest int) string {
	return r.from("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789", r.between(shortest, longest))
}

func (r random) digits(length int) string { return r.from("0123456789", length) }

// money returns an amount between two numbers of cents.
func (r random) money(low, high int) float64 { return float64(r.between(low, high)) / 100 }

// rate returns a tax or a discount of up to so many ten-thousandths.
func (r random) rate(high int) float64 { return float64(r.between(0, high)) / 10_000 }
