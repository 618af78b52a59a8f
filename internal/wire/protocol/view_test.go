package protocol

import (
	"encoding/hex"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func sampleQuery() ViewQuery {
	return ViewQuery{View: 7, XIDs: []string{"a", "bc"}, Resources: []string{"r"}, Homes: true}
}

func sampleAnswer() ViewAnswer {
	return ViewAnswer{Epoch: 9, Standings: []Standing{InCut, OutsideCut}, Guests: []Guest{{"g", "{}"}}, Homes: []Home{{Guest{"h", ""}, true}}}
}

func TestTheFormatOfViews(t *testing.T) {
	query, err := sampleQuery().Message()
	require.NoError(t, err)
	bodies := map[string]Message{
		"03eb":                               {Type: ViewOpen},
		"03ec" + "0100" + "0000000000000007": {Type: ViewOpenResult, View: 7},
		"03ed" + "0000000000000007" + "00000013" + "00000002" + "000161" + "00026263" + "00000001" + "000172" + "01": query,
		"03ee" + "0100" + "00000027" + "0000000000000009" + "00000002" + "0102" + "00000001" + "000167" + "000000027b7d" +
			"00000001" + "000168" + "00000000" + "01": sampleAnswer().Message(),
		"03ef" + "0000000000000007": {Type: ViewClose, View: 7},
	}
	for want, m := range bodies {
		frame, err := AppendFrame(nil, &m, MaxFrame)
		require.NoError(t, err)
		assert.Equal(t, want, hex.EncodeToString(frame[headerSize:]))
		var decoded Message
		_, err = DecodeFrame(frame, &decoded, MaxFrame)
		require.NoError(t, err)
		assert.Equal(t, m, decoded)
	}
}

func FuzzViewPayloads(f *testing.F) {
	query, err := sampleQuery().Message()
	require.NoError(f, err)
	for _, data := range []string{query.Data, sampleAnswer().Message().Data} {
		for end := range len(data) + 1 {
			f.Add(data[:end])
		}
	}
	f.Fuzz(func(t *testing.T, data string) {
		m := Message{View: 7, Data: data}
		if q, err := m.ViewQuery(); err == nil {
			again, err := q.Message()
			require.NoError(t, err)
			decoded, err := again.ViewQuery()
			require.NoError(t, err)
			require.Equal(t, q, decoded)
		}
		if a, err := m.ViewAnswer(); err == nil {
			again := a.Message()
			decoded, err := again.ViewAnswer()
			require.NoError(t, err)
			require.Equal(t, a, decoded)
		}
	})
}
