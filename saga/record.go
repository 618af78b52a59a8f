package saga

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/seatamysql/seatamysql/internal/action"
)

// recordVersion is that of the step record, which docs/formats.md describes.
const recordVersion = 1

// record is a branch's data at the coordinator: all that another process needs to undo the step.
type record struct {
	Version int `json:"saga"`
	// ID is the step's, where that may differ from the id of the branch that carries the record.
	ID     int64           `json:"id,string,omitempty"`
	Fenced bool            `json:"fenced"`
	Origin action.Origin   `json:"origin"`
	Params json.RawMessage `json:"params"`
	Result json.RawMessage `json:"result,omitempty"`
}

// encode is a tclink.StepData.
func (r record) encode(id int64) string {
	r.ID = id
	text, _ := json.Marshal(r) // it cannot fail: the raw fields come from marshal
	return string(text)
}

// decodeRecord reads a branch's data for a step that has a fence or not.
func decodeRecord(data string, fenced bool) (r record, err error) {
	err = json.Unmarshal([]byte(data), &r)
	switch {
	case r.Version > recordVersion:
		return r, fmt.Errorf("the step's record is of a version after %d: upgrade this service", recordVersion)
	case err != nil, r.Version < 1, r.Params == nil:
		return r, errors.New("the branch's data is not the record of a Saga step")
	case r.Fenced != fenced: // a fence would take a Do that ran without it for none, and skip its Undo
		return r, fmt.Errorf("the branch has fenced=%t and this process has %t: they must agree on WithFence", r.Fenced, fenced)
	}
	return r, nil
}
