package admin

import (
	"context"
	"encoding/json"
	"net/http"
	"time"
)

const auditVersion = 1

// auditLine is a stored format; docs/formats.md describes it.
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
	if s.node != nil {
		// The result of an action that Close interrupted belongs in the log too. Audit has a time limit of its own.
		return s.node.Audit(context.WithoutCancel(s.ctx), text)
	}
	return s.audit.Append(text)
}

// auditFailure is the HTTP status for a line that was not recorded. In a cluster, the cause is a missing majority.
func (s *Server) auditFailure() int {
	if s.node != nil {
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}
