package lineage

import (
	"bytes"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/mysql/follow"
)

func golden(t *testing.T, name string) []byte {
	data, err := os.ReadFile("../../../testdata/lineage/v1/" + name)
	require.NoError(t, err)
	return bytes.TrimSpace(data)
}

func TestVersion1(t *testing.T) {
	m, sound := decodeMark(golden(t, "mark.json"))
	require.True(t, sound)
	assert.Equal(t, golden(t, "mark.json"), m.encode())
	assert.Equal(t, int64(7067153566021158504), m.key())
	assert.Equal(t, golden(t, "origin.json"), []byte(m.Origin().Data()))

	origin, found, err := follow.ParseOrigin(string(golden(t, "origin.json")))
	require.NoError(t, err)
	require.True(t, found)
	assert.True(t, Marks{m}.Vouch(origin, "05174fca271667fc", "shop"))
}

func TestOriginsOfOtherClients(t *testing.T) {
	for _, data := range []string{"", `{"autoCommit":false}`, `{"moreLocks":true}`} {
		_, found, err := follow.ParseOrigin(data)
		require.NoError(t, err)
		assert.False(t, found, data)
	}
	for _, data := range []string{`{"origin":{"v":2}}`, `{"origin":null}`, `{"origin":`} {
		_, _, err := follow.ParseOrigin(data)
		assert.ErrorContains(t, err, "cannot read the branch's origin", data)
	}
}

// promote returns the marks after a server has taken over from those that a process saw before it.
func promote(marks Marks, server string, predecessors ...string) Marks {
	after := marks.succession(Mark{Server: server, Database: "shop", Resource: "via " + server}, predecessors)
	for _, m := range marks {
		if _, changed := after.Of(m.Server, m.Database); !changed {
			after = append(after, m)
		}
	}
	return after
}

func originOn(t *testing.T, marks Marks, server string) follow.Origin {
	m, found := marks.Of(server, "shop")
	require.True(t, found)
	return m.Origin()
}

func TestWhoAnswersForABranch(t *testing.T) {
	onA := promote(nil, "a")
	first := originOn(t, onA, "a")
	assert.True(t, onA.Vouch(first, "a", "shop"))
	assert.False(t, onA.Vouch(first, "a", "copy"), "a dump beside its source")
	assert.False(t, promote(nil, "a").Vouch(first, "a", "shop"), "another server that describes itself alike")
	assert.False(t, promote(nil, "b", "a").Vouch(first, "b", "shop"), "a server without the data")

	clone := promote(onA, "b")
	assert.False(t, clone.Vouch(first, "b", "shop"), "a clone")
	own, _ := clone.Of("b", "shop")
	assert.Equal(t, "via b", own.Resource, "a clone has its own locks")

	onB := promote(onA, "b", "a")
	assert.True(t, onB.Vouch(first, "b", "shop"), "a successor")
	own, _ = onB.Of("b", "shop")
	assert.Equal(t, "via a", own.Resource, "a successor keeps the locks")
	assert.True(t, promote(onB, "c", "b").Vouch(first, "c", "shop"), "a successor's successor")

	backOnA := promote(onB, "a", "b")
	assert.True(t, backOnA.Vouch(originOn(t, onB, "b"), "a", "shop"))
	assert.False(t, onB.Vouch(originOn(t, backOnA, "a"), "b", "shop"), "the heir of an earlier term")
	assert.Empty(t, backOnA.succession(Mark{Server: "a", Database: "shop"}, []string{"b"}), "a second witness changes nothing")
}
