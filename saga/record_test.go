package saga

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/action"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

func golden(t testing.TB, name string) string {
	text, err := os.ReadFile("../testdata/saga/" + name)
	require.NoError(t, err)
	return strings.TrimSpace(string(text))
}

func TestRecordGolden(t *testing.T) {
	for name, want := range map[string]record{
		"step-v1.json": {Version: 1, Origin: action.Origin{Application: "trips"}, Params: []byte(`"zoë"`)},
		"step-v1-result.json": {
			Version: 1, ID: 1<<53 + 1, Fenced: true, Origin: action.Origin{Application: "trips", Database: "hotel"},
			Params: []byte(`{"guest":"ann","nights":2}`), Result: []byte(`{"booking":7}`),
		},
	} {
		assert.Equal(t, golden(t, name), want.encode(want.ID))
		decoded, err := decodeRecord(golden(t, name), want.Fenced)
		require.NoError(t, err)
		assert.Equal(t, want, decoded)
		assert.True(t, protocol.IsSagaStep(protocol.SagaPrefix+"book", golden(t, name)))
	}
}

func TestRecordsThatMustBeLeftToOthers(t *testing.T) {
	for data, want := range map[string]string{
		``:                                    "not the record",
		`{"saga":1}`:                          "not the record",
		`{"actionContext":{"amount":5}}`:      "not the record",
		`{"saga":2,"id":[]}`:                  "upgrade",
		`{"saga":1,"fenced":true,"params":1}`: "WithFence",
	} {
		_, err := decodeRecord(data, false)
		assert.ErrorContains(t, err, want, data)
	}
}

func FuzzRecord(f *testing.F) {
	f.Add(golden(f, "step-v1-result.json"))
	f.Add(`{"saga":1,"fenced":true,"params":null,"result":null}`)
	f.Fuzz(func(t *testing.T, data string) {
		first, err := decodeRecord(data, true)
		if err != nil {
			return
		}
		second, err := decodeRecord(first.encode(first.ID), true)
		require.NoError(t, err)
		require.Equal(t, first.encode(first.ID), second.encode(second.ID))
	})
}
