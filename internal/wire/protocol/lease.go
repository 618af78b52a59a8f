package protocol

import (
	"strconv"
	"strings"
	"time"
)

const (
	// LeaseSize is how many consecutive ids a lease gives a client for its next transactions.
	LeaseSize = 128
	// LeaseLife is how long a client may begin transactions with them. The coordinator keeps a lease for twice as long.
	LeaseLife = 30 * time.Second
)

// Begin stands for the GlobalBegin of a transaction whose id is from a lease. It rides on a request that has the xid.
type Begin struct {
	Name    string
	Timeout time.Duration
	Age     time.Duration // since the client began the transaction
}

// encode spells b as "timeout age name", with the times in microseconds.
func (b *Begin) encode() string {
	return strconv.FormatInt(b.Timeout.Microseconds(), 10) + " " + strconv.FormatInt(b.Age.Microseconds(), 10) + " " + b.Name
}

// decodeBegin returns nil for a text that encode cannot have written.
func decodeBegin(text string) *Begin {
	const bits = 42 // enough for the longest timeout
	fields := strings.SplitN(text, " ", 3)
	if len(fields) != 3 {
		return nil
	}
	timeout, err := strconv.ParseUint(fields[0], 10, bits)
	if err != nil || timeout == 0 {
		return nil
	}
	age, err := strconv.ParseUint(fields[1], 10, bits)
	if err != nil {
		return nil
	}
	return &Begin{Name: fields[2], Timeout: time.Duration(timeout) * time.Microsecond, Age: time.Duration(age) * time.Microsecond}
}
