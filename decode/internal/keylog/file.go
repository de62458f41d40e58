package keylog

import (
	"bytes"
	"errors"
	"io"
	"os"
)

// maxLine is longer than any line of a key log.
const maxLine = 4096

// File reads a key log, and again as it grows.
type File struct {
	Path string
	// Bad counts the lines that were not understood.
	Bad int

	info    os.FileInfo
	offset  int64
	partial []byte // a last line without its end
}

// Read adds to store what the file has gained. It starts over where the file was replaced or emptied.
func (f *File) Read(store *Store) error {
	if f.info != nil {
		info, err := os.Stat(f.Path)
		if err != nil {
			return err
		}
		same := os.SameFile(info, f.info)
		if !info.Mode().IsRegular() || same && info.Size() == f.offset && info.ModTime().Equal(f.info.ModTime()) {
			return nil // a pipe is read once
		}
		if !same || info.Size() <= f.offset {
			f.offset, f.partial = 0, nil
		}
	}
	file, err := os.Open(f.Path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	if f.info, err = file.Stat(); err != nil {
		return err
	}
	if f.offset > 0 {
		if _, err := file.Seek(f.offset, io.SeekStart); err != nil {
			return err
		}
	}
	return f.readFrom(file, store)
}

func (f *File) readFrom(r io.Reader, store *Store) error {
	// A device such as /dev/zero has no end.
	const maxNoise = 16 << 20
	buffer := make([]byte, 64<<10)
	for noise := 0; noise < maxNoise; {
		size, err := r.Read(buffer)
		f.offset += int64(size)
		if f.take(buffer[:size], store); store.Empty() {
			noise += size
		}
		if errors.Is(err, io.EOF) {
			// The last line may lack its end or still be written. It is read again when it grows.
			store.Add(f.partial)
			return nil
		}
		if err != nil {
			return err
		}
	}
	f.Bad++
	return nil
}

// take reads the whole lines in chunk. A key log is ASCII, so leaving out the
// zeros and the byte-order marks turns UTF-16 and UTF-32 into that.
func (f *File) take(chunk []byte, store *Store) {
	text := f.partial
	for _, b := range chunk {
		if b != 0 && b < 0xFE {
			text = append(text, b)
		}
	}
	end := bytes.LastIndexAny(text, "\r\n") + 1
	f.Bad += store.Add(text[:end])
	if f.partial = bytes.Clone(text[end:]); len(f.partial) > maxLine {
		f.partial = nil
		f.Bad++
	}
}

// Unfinished reports whether the file ends in a line that is no secret.
func (f *File) Unfinished() bool { return new(Store).Add(f.partial) > 0 }
