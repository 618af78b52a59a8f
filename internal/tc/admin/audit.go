package admin

import (
	"encoding/json"
	"time"
)

const auditVersion = 1

// auditLine is a stored format; docs/operations.md describes it.
type auditLine struct {
	Version int       `json:"v"`
	Time    time.Time `json:"time"`
	Event   string    `json:"event"`
	XID     string    `json:"xid"`
	Resolution
	Remote   string `json:"remote"`
	Resource string `json:"resource"`
	State    State  `json:"state"`
	Reason   string `json:"reason"`
}

func (s *Server) record(line auditLine) error {
	line.Version, line.Time = auditVersion, time.Now().UTC()
	text, err := json.Marshal(line)
	if err != nil {
		return err
	}
	return s.audit.Append(text)
}
