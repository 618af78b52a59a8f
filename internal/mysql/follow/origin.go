package follow

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

const originVersion = 1

// Origin says where a branch's phase one ran.
type Origin struct {
	Version  int    `json:"v"`
	Server   string `json:"server"`
	Name     string `json:"name"` // of the server, for people
	Database string `json:"db"`
	Mark     string `json:"mark,omitempty"` // see package lineage; empty in XA mode, or if the server could not be marked
	Term     int64  `json:"term,omitempty"`
}

type branchData struct {
	Origin *Origin `json:"origin"`
}

// Data returns the origin as a branch's application data. Apache Seata expects a JSON object there.
func (o Origin) Data() string {
	o.Version = originVersion
	data, _ := json.Marshal(branchData{&o}) // strings and numbers cannot fail
	return string(data)
}

// ParseOrigin reads a branch's application data. A branch of Java's or of the first release has no origin.
func ParseOrigin(data string) (origin Origin, found bool, err error) {
	if !strings.Contains(data, `"origin"`) {
		return Origin{}, false, nil
	}
	var parsed branchData
	if err := json.Unmarshal([]byte(data), &parsed); err != nil || parsed.Origin == nil || parsed.Origin.Version != originVersion {
		return Origin{}, false, fmt.Errorf("this release cannot read the branch's origin %.200q", data)
	}
	return *parsed.Origin, true, nil
}

// String names the database for an operator.
func (o Origin) String() string {
	return fmt.Sprintf("%s on the server %s (id %s)", rowimage.Quote(o.Database), o.Name, o.Server)
}
