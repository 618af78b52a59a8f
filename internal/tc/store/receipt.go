package store

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"strconv"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// receiptFile counts the batches that are on disk. Pebble's own files cannot tell a log that was
	// deleted, cut or garbled from one whose last write never finished; a count kept beside them can.
	receiptFile = "COMMITTED"
	// receiptWaiver, written there by an operator, stands in for a count that was lost.
	receiptWaiver = "unknown"
	countDigits   = 19
)

var errReceiptDamaged = errors.New("it does not hold a valid count")

// receipt is the open receiptFile. It is written after each batch has been synced, so it never counts
// one that a crash could take back. It is not synced itself until Close: it is exact after a stop or a
// kill, and after a power cut it may lag, which only weakens the check.
type receipt struct{ file vfs.File }

// formatCount gives a line of fixed length, which a disk overwrites whole or not at all.
func formatCount(batches int64) []byte {
	line := fmt.Appendf(nil, "%0*d", countDigits, batches)
	return fmt.Appendf(line, " %08x\n", crc32.ChecksumIEEE(line))
}

// readReceipt returns an error that matches fs.ErrNotExist if there is no receipt.
func readReceipt(disk vfs.FS, dir string) (batches int64, err error) {
	file, err := disk.Open(disk.PathJoin(dir, receiptFile))
	if err != nil {
		return 0, err
	}
	defer func() { _ = file.Close() }()
	line, err := io.ReadAll(io.LimitReader(file, 1<<10))
	if err != nil || string(bytes.TrimSpace(line)) == receiptWaiver {
		return 0, err
	}
	batches, err = strconv.ParseInt(string(line[:min(len(line), countDigits)]), 10, 64)
	if err != nil || !bytes.Equal(line, formatCount(batches)) {
		return 0, errReceiptDamaged
	}
	return batches, nil
}

// createReceipt replaces the receipt in one step, so that no crash leaves half of one.
func createReceipt(disk vfs.FS, dir string, batches int64) (receipt, error) {
	path := disk.PathJoin(dir, receiptFile)
	file, err := disk.Create(path+".new", vfs.WriteCategoryUnspecified)
	if err != nil {
		return receipt{}, err
	}
	r := receipt{file}
	if err := errors.Join(r.record(batches), r.close()); err != nil {
		return receipt{}, err
	}
	if err := disk.Rename(path+".new", path); err != nil {
		return receipt{}, err
	}
	if err := syncDir(disk, dir); err != nil {
		return receipt{}, err
	}
	r.file, err = disk.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
	return r, err
}

func (r receipt) record(batches int64) error {
	_, err := r.file.WriteAt(formatCount(batches), 0)
	return err
}

func (r receipt) close() error { return errors.Join(r.file.Sync(), r.file.Close()) }

// syncDir does nothing for a directory that this process may not read, and so has not added to.
func syncDir(disk vfs.FS, path string) error {
	dir, err := disk.OpenDir(path)
	if errors.Is(err, fs.ErrPermission) {
		return nil
	}
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
