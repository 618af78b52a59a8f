package store

import (
	"fmt"
	"io"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// files is a copy of a directory.
type files map[string][]byte

func copyFiles(t *testing.T, disk vfs.FS) files {
	names, err := disk.List("data")
	require.NoError(t, err)
	all := files{}
	for _, name := range names {
		file, err := disk.Open("data/" + name)
		require.NoError(t, err)
		all[name], err = io.ReadAll(file)
		require.NoError(t, err)
		require.NoError(t, file.Close())
	}
	delete(all, "LOCK")
	return all
}

// with returns a disk on which one file has other content, or is deleted if that is nil.
func (all files) with(t *testing.T, changed string, content []byte) vfs.FS {
	disk := vfs.NewMem()
	require.NoError(t, disk.MkdirAll("data", 0o700))
	for name, text := range all {
		if name == changed {
			text = content
		}
		if text == nil {
			continue
		}
		file, err := disk.Create("data/"+name, vfs.WriteCategoryUnspecified)
		require.NoError(t, err)
		_, err = file.Write(slices.Clone(text))
		require.NoError(t, err)
		require.NoError(t, file.Close())
	}
	return disk
}

func openOn(disk vfs.FS) (*Store, *State, error) {
	return Open("data", disk, slog.New(slog.DiscardHandler))
}

// usedStore returns the files of a store of so many lives, as a kill and as a clean stop leave them.
func usedStore(t *testing.T, lives int) (killed, stopped files, want *State) {
	disk := vfs.NewMem()
	want = sampleState()
	for life := range lives {
		s, _, err := openOn(disk)
		require.NoError(t, err)
		if life == 0 {
			write(t, s, want)
		}
		for i := range 5 {
			added := Transaction{ID: int64(1000 + 10*life + i), XID: "x"}
			write(t, s, &State{Meta: want.Meta, Transactions: []Transaction{added}})
			want.Transactions = append(want.Transactions, added)
		}
		s.db.TestOnlyWaitForCleaning()
		killed = copyFiles(t, disk)
		require.NoError(t, s.Close())
	}
	return killed, copyFiles(t, disk), want
}

func damages(random *rand.Rand, content []byte) map[string][]byte {
	all := map[string][]byte{"deleted": nil, "emptied": {}, "zeroed": make([]byte, len(content))}
	for range min(len(content), 20) {
		at := random.IntN(len(content))
		all[fmt.Sprint("cut at ", at)] = content[:at]
		flipped := slices.Clone(content)
		flipped[at] ^= 1 << random.IntN(8)
		all[fmt.Sprint("flipped at ", at)] = flipped
	}
	return all
}

func TestDamageToAnyFileLosesNothingOrIsRefused(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, lives := range []int{1, 2} {
		killed, stopped, want := usedStore(t, lives)
		for _, all := range []files{killed, stopped} {
			s, state, err := openOn(all.with(t, "", nil))
			require.NoError(t, err)
			require.Equal(t, want, state)
			require.NoError(t, s.Close())
			for _, name := range slices.Sorted(maps.Keys(all)) {
				for how, content := range damages(random, all[name]) {
					disk := all.with(t, name, content)
					before := copyFiles(t, disk)
					s, state, err := openOn(disk)
					if err != nil {
						require.Equal(t, before, copyFiles(t, disk), "%s %s: a refusal changes nothing: %v", name, how, err)
						continue
					}
					require.Equal(t, want, state, "%s %s", name, how)
					require.NoError(t, s.Close())
				}
			}
		}
	}
}

func TestLostWritesBeforeTheLastAreNoticed(t *testing.T) {
	for name, lose := range map[string]func(db *pebble.DB) error{
		"the first":  func(db *pebble.DB) error { return db.Delete(appendKey(nil, keyMark, firstBatch), pebble.Sync) },
		"the middle": func(db *pebble.DB) error { return db.Set(appendKey(nil, keyMark, 2), nil, pebble.Sync) },
	} {
		disk := vfs.NewMem()
		s, _, err := openOn(disk)
		require.NoError(t, err)
		for range 4 {
			write(t, s, sampleState())
		}
		require.NoError(t, lose(s.db))
		require.NoError(t, s.Close())
		_, _, err = openOn(disk)
		assert.ErrorContains(t, err, "earlier writes are missing", name)
	}
}

func TestALostReceiptCanBeWaived(t *testing.T) {
	_, stopped, want := usedStore(t, 1)
	_, _, err := openOn(stopped.with(t, receiptFile, nil))
	require.ErrorContains(t, err, `the word "unknown"`)
	s, state, err := openOn(stopped.with(t, receiptFile, []byte("unknown\n")))
	require.NoError(t, err)
	assert.Equal(t, want, state)
	require.NoError(t, s.Close())
}

func TestAVersion1DirectoryIsUpgraded(t *testing.T) {
	const v1 = "../../../testdata/coordinator/v1/data/"
	entries, err := os.ReadDir(v1)
	require.NoError(t, err)
	all := files{}
	for _, entry := range entries {
		all[entry.Name()], err = os.ReadFile(v1 + entry.Name())
		require.NoError(t, err)
	}
	want := sampleState()
	want.Meta.Runs = nil

	disk := all.with(t, "", nil)
	for range 2 {
		s, state, err := openOn(disk)
		require.NoError(t, err)
		require.Equal(t, want, state)
		write(t, s, &State{Meta: state.Meta})
		require.NoError(t, s.Close())
	}
	for name := range all {
		if strings.HasSuffix(name, ".log") || strings.HasPrefix(name, "marker.manifest") {
			_, _, err := openOn(all.with(t, name, nil))
			assert.ErrorContains(t, err, "it is damaged", name)
		}
	}
}
