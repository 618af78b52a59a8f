package workload

import "time"

// LockWait is how long this driver waits for a global lock by default. The benchmark gives InnoDB the same.
const LockWait = 10 * time.Second

// Job asks for a closed loop: each client starts a transaction as its last one ends, until the time is up.
type Job struct {
	Workload *Workload     `json:"workload"`
	Clients  int           `json:"clients"`
	Duration time.Duration `json:"nanos"`
}

// Tally is the result of a job.
type Tally struct {
	Ledger
	Setbacks
	// Latencies has one for each transaction, with its retries.
	Latencies []time.Duration `json:"latencies"`
	Elapsed   time.Duration   `json:"nanos"`
}

// Setbacks counts what did not end in a commit.
type Setbacks struct {
	// Asked are the rollbacks that the workload asked for. Those transactions count as done.
	Asked int `json:"asked"`
	// Aborted are the attempts that lost a lock, rolled back, and were made again.
	Aborted int `json:"aborted"`
	// TimedOut are those of them that had waited out the lock timeout.
	TimedOut int `json:"timedOut"`
	// Retried are the transactions with at least one such attempt.
	Retried int `json:"retried"`
}

// Add counts more.
func (s *Setbacks) Add(more Setbacks) {
	s.Asked += more.Asked
	s.Aborted += more.Aborted
	s.TimedOut += more.TimedOut
	s.Retried += more.Retried
}
