package store

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"
)

const lossRemedy = `nothing in it was changed; put the missing or damaged files back, or else start on an empty directory and run "seata-tc doctor" on each database, which lists the transactions that were cut off`

func lossError(format string, args ...any) error {
	return fmt.Errorf("it is damaged: %w; %s", fmt.Errorf(format, args...), lossRemedy)
}

// contents is all that was read from a directory.
type contents struct {
	State
	version int64
	marks   []int64 // the numbers of the batch marks, in order
}

// batches returns how many batches have been applied since the store has had marks.
func (c *contents) batches() int64 {
	if len(c.marks) == 0 {
		return 0
	}
	return c.marks[len(c.marks)-1]
}

// gapless reports whether no batch before the last is missing. Each batch adds a mark and deletes
// that of the batch before, but the first stays. So a lost beginning shows as a missing first
// mark, and a lost middle as a mark that was never deleted.
func (c *contents) gapless() bool {
	if len(c.marks) == 0 {
		return c.version < formatVersion
	}
	return c.marks[0] == firstBatch && len(c.marks) <= 2
}

// readVerified reads the directory, and makes sure that it holds all that was ever acknowledged.
// It writes nothing, since opening Pebble for writing would delete the remains of a damaged store.
func readVerified(dir string, options *pebble.Options) (*contents, error) {
	files, err := options.FS.List(dir)
	if err != nil {
		return nil, err
	}
	c, err := read(dir, options, files)
	if err != nil {
		return nil, err
	}
	acknowledged, err := readReceipt(options.FS, dir)
	switch {
	case !c.gapless():
		return nil, lossError("some of its earlier writes are missing")
	case errors.Is(err, fs.ErrNotExist) && len(c.marks) == 0:
		return c, nil // it is new, or of version 1
	case err != nil:
		return nil, fmt.Errorf("the file %s, which shows whether writes were lost, cannot be used: %w; if you know that"+
			" no other file was harmed, replace its content by the word %q", receiptFile, err, receiptWaiver)
	case c.batches() < acknowledged:
		return nil, lossError("it holds %d of the %d writes that were acknowledged", c.batches(), acknowledged)
	}
	return c, nil
}

func read(dir string, options *pebble.Options, files []string) (*contents, error) {
	has := func(part string) bool {
		return slices.ContainsFunc(files, func(name string) bool { return isPebbleFile(name, part) })
	}
	// Pebble creates its manifest, then a log, then its options, and from then on always has a log.
	if has("OPTIONS-") && !has(".log") {
		return nil, lossError("its *.log files are missing")
	}
	c := newContents()
	if !has(".log") && !has(".sst") {
		return c, nil
	}
	options.ReadOnly = true
	db, err := pebble.Open(dir, options)
	if err == nil {
		err = errors.Join(c.load(db), db.Close())
	}
	switch {
	case errors.Is(err, errForeign), errors.Is(err, fs.ErrPermission):
		return nil, err
	case err != nil:
		return nil, lossError("%w", err)
	}
	return c, nil
}

// isPebbleFile reports whether name is a file number with a prefix or a suffix.
func isPebbleFile(name, affix string) bool {
	number := strings.TrimSuffix(strings.TrimPrefix(name, affix), affix)
	return number != name && number != "" && strings.Trim(number, "0123456789") == ""
}
