package lineage

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/follow"
)

// markVersion is that of the payload. Another version must take another xid, as a row that cannot be read counts as damaged.
const markVersion = 1

// Mark is what one server has left in one database.
type Mark struct {
	Version  int    `json:"v"`
	Server   string `json:"server"`
	Name     string `json:"name"`
	Database string `json:"db"`
	// ID is random. It tells apart two servers that describe themselves alike.
	ID string `json:"mark"`
	// Term grows each time that the server is the primary again. An heir of an earlier term has missed what came later.
	Term int64 `json:"term"`
	// Heir is the server that has taken this one's place, if any has.
	Heir string `json:"heir,omitempty"`
	// Resource is the id under which all clients lock this database's rows, whatever else they call it.
	Resource string `json:"resource"`

	stored []byte // the row's payload, as it was read
}

// Origin returns the origin of the branches that run under this mark.
func (m Mark) Origin() follow.Origin {
	return follow.Origin{Server: m.Server, Name: m.Name, Database: m.Database, Mark: m.ID, Term: m.Term}
}

// key is the mark's branch_id. The database is part of it, as a dump may be loaded beside its source.
func (m Mark) key() int64 {
	sum := sha256.Sum256([]byte(m.Server + "/" + m.Database))
	return int64(binary.BigEndian.Uint64(sum[:]) >> 1)
}

func (m Mark) encode() []byte {
	m.Version = markVersion
	payload, _ := json.Marshal(m) // strings and numbers cannot fail
	return payload
}

func decodeMark(payload []byte) (m Mark, sound bool) {
	m.stored = payload
	err := json.Unmarshal(payload, &m)
	return m, err == nil && m.Version == markVersion && m.ID != "" && m.Resource != ""
}

// Marks are all the marks in one database.
type Marks []Mark

// Of returns the mark that a server has left in a database.
func (marks Marks) Of(server, database string) (Mark, bool) {
	at := slices.IndexFunc(marks, func(m Mark) bool { return m.Server == server && m.Database == database })
	if at < 0 {
		return Mark{}, false
	}
	return marks[at], true
}

// Vouch reports whether the server on which these marks were read is the origin's, or its successor.
func (marks Marks) Vouch(origin follow.Origin, server, database string) bool {
	m, found := marks.Of(origin.Server, database)
	if !found || m.ID != origin.Mark || m.Term < origin.Term {
		return false
	}
	return m.Server == server || m.Heir == server
}

// succession returns the marks that must be written for a server to take the place of its predecessors.
// Own describes the server, as its mark would if it were the first.
func (marks Marks) succession(own Mark, predecessors []string) (changed Marks) {
	for _, m := range marks {
		inherited := slices.Contains(predecessors, m.Server) || slices.Contains(predecessors, m.Heir)
		if !inherited || m.Server == own.Server || m.Heir == own.Server || m.Database != own.Database {
			continue
		}
		if m.Heir == "" { // the last primary's, under whose id locks may still be held
			own.Resource = m.Resource
		}
		m.Heir = own.Server
		changed = append(changed, m)
	}
	existing, found := marks.Of(own.Server, own.Database)
	switch {
	case !found:
		own.ID, own.Term = rand.Text()[:12], 1
		return append(changed, own)
	case existing.Heir != "":
		existing.Heir = ""
		existing.Term++
		return append(changed, existing)
	}
	return changed
}
