// Package refusal holds the error for a statement that could not be undone exactly.
package refusal

import (
	"errors"
	"fmt"
)

// Err matches every refusal.
var Err = errors.New("seata: not supported in a global transaction")

// New returns a refusal. Its text should name the cause, the table and the remedy.
func New(format string, args ...any) error {
	return fmt.Errorf("%w: %w", Err, fmt.Errorf(format, args...))
}
