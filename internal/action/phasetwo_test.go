package action

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTheLoggedStackHasNoArguments(t *testing.T) {
	var stack string
	assert.Panics(t, func() {
		defer func() { stack = callers() }()
		panic("out of order")
	})
	assert.Contains(t, stack, "phasetwo_test.go:")
	assert.NotContains(t, stack, "0x")
}
