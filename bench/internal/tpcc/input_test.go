package tpcc

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEveryPassOfTheDeckIsTheMix(t *testing.T) {
	deck := NewDeck(StandardMix())
	for range 3 {
		dealt := Mix{}
		for range 100 {
			dealt[deck.Deal()]++
		}
		require.Equal(t, Mix{NewOrder: 45, Payment: 43, OrderStatus: 4, Delivery: 4, StockLevel: 4}, dealt)
	}
}

func TestInputsHaveTheSpecifiedShares(t *testing.T) {
	const draws, home = 50_000, 2
	size, err := Scaled(4, 1)
	require.NoError(t, err)
	terminal := NewTerminal(size, home-1, 1)
	var lines, remoteLines, rollbacks, remotePayments, byName int
	for range draws {
		order := terminal.Draw(NewOrder)
		lines += len(order.lines)
		rollbacks += oneIf(order.lines[len(order.lines)-1].item > size.Items)
		for _, l := range order.lines {
			remoteLines += oneIf(l.supplier != home)
		}
		payer := terminal.Draw(Payment).customer
		remotePayments += oneIf(payer.warehouse != home)
		byName += oneIf(payer.lastName != "")
	}
	require.InEpsilon(t, 10*draws, lines, 0.01)
	require.InEpsilon(t, lines/100, remoteLines, 0.05)
	require.InEpsilon(t, draws/100, rollbacks, 0.1)
	require.InEpsilon(t, draws*15/100, remotePayments, 0.03)
	require.InEpsilon(t, draws*60/100, byName, 0.01)
}

func TestNURandIsSkewedAndInRange(t *testing.T) {
	require.Equal(t, 8191, scaledMask(8191, 100_000, 100_000))
	size, err := Scaled(1, 1)
	require.NoError(t, err)
	const draws = 300_000
	r, counts := newRandom(1), make([]int, size.Customers)
	for range draws {
		counts[r.customer(size)-1]++
	}
	// The likeliest value has all ten bits of A set, each three times in four, within one block of 1024 values.
	require.InEpsilon(t, draws*0.0563*1024/3000, slices.Max(counts), 0.1)
}

func TestLastNamesAreTheSpecificationsExamples(t *testing.T) {
	require.Equal(t, "PRICALLYOUGHT", lastName(371))
	require.Equal(t, "BARPRESBAR", lastName(40))
}
