package tcc

import (
	"encoding/json"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/action"
)

func golden(t testing.TB, name string) string {
	text, err := os.ReadFile("../testdata/tcc/" + name)
	require.NoError(t, err)
	return strings.TrimSpace(string(text))
}

func TestActionContextGolden(t *testing.T) {
	want, params := golden(t, "action-context-v1.json"), hold{`zoë "1"`, 1<<53 + 1}
	h := newHeader("hold", true, time.UnixMilli(1700000000123))
	h.Host = "shop-1"
	data, err := encode(h, action.Origin{}, params)
	require.NoError(t, err)
	assert.Equal(t, want, data)

	decoded, err := decode[hold](want, true)
	require.NoError(t, err)
	assert.Equal(t, params, decoded)
	loose, err := decode[map[string]any](want, true)
	require.NoError(t, err)
	assert.Equal(t, map[string]any{"account": params.Account, "amount": json.Number("9007199254740993")}, loose)
}

func TestActionContextWithItsOriginGolden(t *testing.T) {
	want, from := golden(t, "action-context-v1-origin.json"), action.Origin{Application: "shop", Database: "accounts"}
	h := newHeader("hold", true, time.UnixMilli(1700000000123))
	h.Host = "shop-1"
	data, err := encode(h, from, ten())
	require.NoError(t, err)
	assert.Equal(t, want, data)
	assert.Equal(t, from, originIn(want))
	assert.Zero(t, originIn(golden(t, "action-context-v1.json")))
}

func TestActionContextOfOthers(t *testing.T) {
	decoded, err := decode[hold](`{"actionContext":{"amount":5,"actionName":"hold","sys::commit":"commit"}}`, false)
	require.NoError(t, err)
	assert.Equal(t, hold{Amount: 5}, decoded)

	for data, want := range map[string]string{
		``:                                       "not an action context",
		`{"amount":5}`:                           "not an action context",
		`{"actionContext":{"sys::version":2}}`:   "upgrade",
		`{"actionContext":{"useTCCFence":true}}`: "WithFence",
		`{"actionContext":{"amount":"five"}}`:    "amount",
	} {
		_, err := decode[hold](data, false)
		assert.ErrorContains(t, err, want, data)
	}
}

func FuzzActionContext(f *testing.F) {
	f.Add(golden(f, "action-context-v1.json"))
	f.Fuzz(func(t *testing.T, data string) {
		first, err := decode[hold](data, true)
		if err != nil {
			return
		}
		data, err = encode(header{Fenced: true}, action.Origin{}, first)
		require.NoError(t, err)
		second, err := decode[hold](data, true)
		require.NoError(t, err)
		require.Equal(t, first, second)
	})
}

func TestFenceRowsGolden(t *testing.T) {
	b := newBank(t)
	// The session's clock is fixed, and its zone must not show.
	at := func(seconds string) *Action[hold] {
		return b.registerOn(b.tc.Client(), b.open("mysql", "time_zone='%2B08:00'&timestamp="+seconds), holdSteps())
	}
	first, second := at("1700000000"), at("1700000060")
	for id := range int64(3) {
		require.NoError(t, first.tryAs(t.Context(), id+1, ten()))
	}
	for id, outcome := range map[int64]action.State{2: action.Committed, 3: action.RolledBack, 4: action.RolledBack} {
		require.NoError(t, second.deliver(t.Context(), outcome, id, ten()))
	}
	columns := b.Column(`SELECT CONCAT(column_name, ' ', IF(data_type LIKE '%int', data_type, column_type)) FROM information_schema.columns
		WHERE table_schema = '$DB' AND table_name = 'tcc_fence_log' ORDER BY ordinal_position`)
	rows := b.Column("SELECT CONCAT_WS(' ', xid, branch_id, action_name, status, gmt_create, gmt_modified) FROM tcc_fence_log ORDER BY branch_id")
	assert.Equal(t, golden(t, "fence-rows-v1.txt"), strings.Join(columns, ", ")+"\n"+strings.Join(rows, "\n"))
}
