package store

import (
	"flag"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

var update = flag.Bool("update", false, "write the golden files of a new format version")

var golden = fmt.Sprintf("../../../testdata/coordinator/v%d", formatVersion)

func sampleState() *State {
	at := time.UnixMicro(1_700_000_000_123_456)
	return &State{
		Meta: Meta{Ceiling: 1 << 60, Horizon: 1 << 59, Runs: []Run{{First: 5, End: 301, Ceiling: 900}, {First: 1 << 59}}},
		Transactions: []Transaction{
			{ID: 7, XID: "127.0.0.1:8091:7", Name: "结账", Application: "shop", Began: at, Timeout: time.Minute, Decision: protocol.GlobalBegun},
			{ID: 300, XID: "127.0.0.1:8091:300", Began: at, Decided: at.Add(time.Second), Timeout: time.Second, Decision: protocol.GlobalTimeoutRollbacking},
		},
		Branches: []Branch{
			{TransactionID: 7, ID: 8, Resource: "mysql://db:3306/shop", Application: "stock", Keys: "t:1,2;u:a_b", Registered: at},
			{TransactionID: 7, ID: 256, Type: protocol.BranchTCC, Resource: "pay", Data: `{"k":1}`, Registered: at},
			{TransactionID: 300, ID: 301, Resource: "r", Keys: "t:3", Registered: at, Stuck: true, Reason: "dirty", Resolution: protocol.ResolveForce},
		},
		Pages: map[int64]*Page{5: {0b11_10_01_00, 63: 1}},
	}
}

func open(t *testing.T, dir string) (*Store, *State) {
	s, state, err := Open(dir, nil, slog.New(slog.DiscardHandler))
	require.NoError(t, err)
	return s, state
}

func write(t *testing.T, s *Store, state *State) {
	b := new(Batch)
	b.PutMeta(state.Meta)
	for _, transaction := range state.Transactions {
		b.PutTransaction(&transaction)
	}
	for _, branch := range state.Branches {
		b.PutBranch(&branch)
	}
	for number, page := range state.Pages {
		b.PutPage(number, page)
	}
	require.NoError(t, s.Commit(b))
	require.True(t, b.Empty())
}

func TestRecordsEqualTheGoldenOnes(t *testing.T) {
	dir := t.TempDir()
	s, _ := open(t, dir)
	write(t, s, sampleState())
	var records strings.Builder
	iter, err := s.db.NewIter(nil)
	require.NoError(t, err)
	for iter.First(); iter.Valid(); iter.Next() {
		fmt.Fprintf(&records, "%x %x\n", iter.Key(), iter.Value())
	}
	require.NoError(t, iter.Close())
	require.NoError(t, s.Close())
	if *update {
		require.NoError(t, os.CopyFS(filepath.Join(golden, "data"), os.DirFS(dir)))
		require.NoError(t, os.WriteFile(filepath.Join(golden, "records.txt"), []byte(records.String()), 0o644))
	}
	want, err := os.ReadFile(filepath.Join(golden, "records.txt"))
	require.NoError(t, err)
	assert.Equal(t, string(want), records.String())
}

func TestTheGoldenDirectoryOpens(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS(filepath.Join(golden, "data"))))
	s, state := open(t, dir)
	assert.Equal(t, sampleState(), state)
	require.NoError(t, s.Close())
}

// logAfterTwoWrites returns a closed store's directory, its log, and the log's length after the first
// write. The receipt is as a crash during the second write would leave it.
func logAfterTwoWrites(t *testing.T) (dir, log string, first int) {
	dir = t.TempDir()
	s, _ := open(t, dir)
	write(t, s, sampleState())
	logs, err := filepath.Glob(filepath.Join(dir, "*.log"))
	require.NoError(t, err)
	require.Len(t, logs, 1)
	info, err := os.Stat(logs[0])
	require.NoError(t, err)
	write(t, s, &State{Meta: Meta{Ceiling: 1}, Transactions: []Transaction{{ID: 999, Name: strings.Repeat("n", 100)}}})
	require.NoError(t, s.Close())
	require.NoError(t, os.WriteFile(filepath.Join(dir, receiptFile), formatCount(1), 0o600))
	return dir, logs[0], int(info.Size())
}

func TestATornLastWriteLosesOnlyItself(t *testing.T) {
	for name, tear := range map[string]func(log []byte, first int) []byte{
		"cut in the header": func(log []byte, first int) []byte { return log[:first+3] },
		"cut in the record": func(log []byte, first int) []byte { return log[:first+60] },
		"zeros":             func(log []byte, first int) []byte { return append(log[:first+60], make([]byte, 4096)...) },
		"garbage":           func(log []byte, first int) []byte { return append(log[:first+60], strings.Repeat("\xa5", 4096)...) },
	} {
		t.Run(name, func(t *testing.T) {
			dir, path, first := logAfterTwoWrites(t)
			log, err := os.ReadFile(path)
			require.NoError(t, err)
			require.NoError(t, os.WriteFile(path, tear(log, first), 0o600))
			s, state := open(t, dir)
			assert.Equal(t, sampleState(), state)
			require.NoError(t, s.Close())
		})
	}
}

func TestForeignOrDamagedStoresAreRefused(t *testing.T) {
	for want, record := range map[string][2]string{
		"format is version 3":       {"m", "\x06"},
		"not a coordinator's store": {"a", ""},
		"damaged: key 74":           {"t\x00\x00\x00\x00\x00\x00\x00\x07", "\x7e"},
		"damaged: key 7a":           {"z", ""},
	} {
		dir := t.TempDir()
		s, _ := open(t, dir)
		write(t, s, sampleState())
		require.NoError(t, s.db.Set([]byte(record[0]), []byte(record[1]), pebble.Sync))
		require.NoError(t, s.Close())
		_, _, err := Open(dir, nil, slog.New(slog.DiscardHandler))
		assert.ErrorContains(t, err, want)
	}
}

func TestADirectoryHasOneUser(t *testing.T) {
	dir := t.TempDir()
	s, _ := open(t, dir)
	_, _, err := Open(dir, nil, slog.New(slog.DiscardHandler))
	require.ErrorContains(t, err, "another coordinator")
	require.NoError(t, s.Close())
}

func TestDamageBeforeLaterSyncedWritesIsNotTakenForATornOne(t *testing.T) {
	dir := t.TempDir()
	s, _ := open(t, dir)
	for range 500 { // several blocks of the log
		write(t, s, sampleState())
	}
	require.NoError(t, s.Close())
	logs, err := filepath.Glob(filepath.Join(dir, "*.log"))
	require.NoError(t, err)
	path := logs[len(logs)-1]
	log, err := os.ReadFile(path)
	require.NoError(t, err)
	log[1000] ^= 0xff
	require.NoError(t, os.WriteFile(path, log, 0o600))
	_, _, err = Open(dir, nil, slog.New(slog.DiscardHandler))
	require.ErrorContains(t, err, dir)
}
