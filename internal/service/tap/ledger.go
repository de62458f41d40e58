package tap

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
)

// ledger is what a run owes to the log and the store, should it be killed.
type ledger struct {
	Running     bool
	Unpublished int64
	Unlogged    [reasons]census
}

// ledgerFile has a fixed size within one sector, and is written in place.
// So a crash can't tear it, and it still takes a change when the disk is full, which is when traces are lost.
type ledgerFile struct {
	file    *os.File
	written ledger
}

func openLedger(folder string) (*ledgerFile, ledger, error) {
	file, err := os.OpenFile(filepath.Join(folder, "losses"), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, ledger{}, err
	}
	f := &ledgerFile{file: file}
	_ = binary.Read(file, binary.LittleEndian, &f.written) // a new file leaves it zero
	return f, f.written, nil
}

// write does nothing on a nil file. After a failure, the next call tries again.
func (f *ledgerFile) write(l ledger) {
	if f == nil || l == f.written {
		return
	}
	var data bytes.Buffer
	_ = binary.Write(&data, binary.LittleEndian, l) // never fails for numbers
	if _, err := f.file.WriteAt(data.Bytes(), 0); err == nil {
		f.written = l
	}
}

func (f *ledgerFile) close() error {
	if f == nil {
		return nil
	}
	return f.file.Close()
}
