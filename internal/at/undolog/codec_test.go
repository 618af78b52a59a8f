package undolog

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

func sampleChanges(filler int) []rowimage.Change {
	return []rowimage.Change{{
		Schema: "other", Table: "stock", KeyLen: 1, Layout: []uint32{1, 1 << 31}, Unchecked: true, Triggers: true,
		Columns: []rowimage.Column{{Name: "id", Kind: rowimage.Integer, Type: "int"}, {Name: "név", Kind: rowimage.Text, Charset: "latin1", Stamped: true}},
		Origin: &rowimage.Origin{SQLMode: "NO_ZERO_DATE", TimeZone: "+08:00", Formulas: 7, Traits: []uint32{0, 9}, ChecksOff: true, Orphans: []rowimage.Reference{
			{Schema: "other", Table: "line", Columns: []rowimage.Column{{Name: "stock"}}, Values: rowimage.Row{[]byte("2")}, Rows: 3000},
		}},
		Edits: []rowimage.Edit{
			{Before: rowimage.Row{[]byte("1"), nil}, After: rowimage.Row{[]byte("1"), {}}},
			{After: rowimage.Row{[]byte("2"), bytes.Repeat([]byte{0}, filler)}},
			{Before: rowimage.Row{[]byte("3"), []byte("x")}},
		},
	}}
}

func withChecksum(body []byte) []byte {
	return binary.BigEndian.AppendUint32(slices.Clone(body), crc32.ChecksumIEEE(body))
}

func TestRecordsSurviveEncoding(t *testing.T) {
	encoder, err := NewEncoder()
	require.NoError(t, err)
	for filler, compressor := range map[int]string{1: "NONE", 5000: "ZSTD"} {
		entry := encoder.Encode(sampleChanges(filler))
		require.Equal(t, compressor, entry.setting("compressorType"))
		changes, err := entry.Decode()
		require.NoError(t, err)
		require.Equal(t, sampleChanges(filler), changes)
	}
}

// The first release reads a record of version 2 as one of version 1 whose layout has further words.
func TestVersion2IsAlsoAVersion1Record(t *testing.T) {
	changes := sampleChanges(1)
	plain := slices.Clone(changes)
	plain[0].Layout, plain[0].Origin = appendOrigin(changes[0].Layout, &changes[0]), nil
	require.Equal(t, marshal(plain), marshal(changes))
	require.Equal(t, changes[0].Layout, plain[0].Layout[:len(changes[0].Layout)])
	require.EqualValues(t, 1, marshal(changes)[0])

	changes[0].Origin.NeedsZone = true
	require.EqualValues(t, 2, marshal(changes)[0], "the first release must leave it alone")
}

func TestEveryDamagedRecordIsRejected(t *testing.T) {
	record := marshal(sampleChanges(1))
	for i := range record {
		_, err := unmarshal(record[:i])
		require.Error(t, err)
		flipped := slices.Clone(record)
		flipped[i] ^= 4
		_, err = unmarshal(flipped)
		require.Error(t, err)
	}
	_, err := unmarshal(withChecksum([]byte{originVersion + 1, 0}))
	require.ErrorIs(t, err, ErrUnknownFormat)
}

func TestDecoderKeepsToItsLimits(t *testing.T) {
	encoder, err := NewEncoder()
	require.NoError(t, err)
	entry := encoder.Encode(sampleChanges(8 << 20))
	_, err = entry.inflate(1 << 20)
	require.ErrorContains(t, err, "inflates to more than")

	tall, wide := sampleChanges(1), sampleChanges(1)
	tall[0].Edits = slices.Repeat(tall[0].Edits[2:], rowimage.MaxRows+1)
	wide[0].Edits, wide[0].Columns = nil, slices.Repeat(wide[0].Columns[:1], maxColumns+1)
	for _, changes := range [][]rowimage.Change{tall, wide} {
		_, err = unmarshal(marshal(changes))
		require.ErrorIs(t, err, errCorrupt)
	}
}

func FuzzDecode(f *testing.F) {
	encoder, err := NewEncoder()
	require.NoError(f, err)
	record := marshal(sampleChanges(3))
	f.Add(record[:len(record)-crc32.Size])
	f.Add(encoder.Encode(sampleChanges(5000)).Payload)
	f.Fuzz(func(t *testing.T, body []byte) {
		const limit = 1 << 20
		inflated, _ := (&Entry{Context: "compressorType=ZSTD", Payload: body}).inflate(limit)
		require.LessOrEqual(t, len(inflated), limit)

		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		changes, err := unmarshal(withChecksum(body))
		runtime.ReadMemStats(&after)
		require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(limit+256*len(body)), "a count in the record decided an allocation")
		if err == nil {
			again, err := unmarshal(marshal(changes))
			require.NoError(t, err)
			require.Equal(t, changes, again)
		}
	})
}
