package format

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// maxZstdWindow is the most that the zstd command accepts unasked.
const maxZstdWindow = 128 << 20

// Unpack returns the content of in, which its first bytes show to be gzip, zstd or neither.
func Unpack(in io.Reader) (io.ReadCloser, error) {
	// bufio passes large reads straight through, so plain files are not copied twice.
	buffered := bufio.NewReader(in)
	magic, err := buffered.Peek(4)
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, fmt.Errorf("can't be read: %w", err)
	case bytes.HasPrefix(magic, []byte("\x1f\x8b")):
		unpacked, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, fmt.Errorf("is a damaged gzip file: %w", err)
		}
		return unpacked, nil
	case isZstd(magic):
		unpacked, err := zstd.NewReader(buffered, zstd.WithDecoderConcurrency(1),
			zstd.WithDecoderLowmem(false), zstd.WithDecoderMaxWindow(maxZstdWindow))
		if err != nil {
			return nil, fmt.Errorf("is a damaged zstd file: %w", err)
		}
		return unpacked.IOReadCloser(), nil
	}
	return io.NopCloser(buffered), nil
}

// isZstd also knows the skippable frame that pzstd starts with (RFC 8878 3.1.2).
func isZstd(magic []byte) bool {
	return string(magic) == "\x28\xb5\x2f\xfd" || len(magic) == 4 && magic[0]&0xF0 == 0x50 && string(magic[1:]) == "\x2a\x4d\x18"
}

const (
	unpackFirst  = "; unpack it first"
	convertFirst = "; convert it with `editcap -F pcapng`"
)

// lookalikes are the files that people take for a capture.
var lookalikes = []struct {
	offset      int
	magic, what string
}{
	{0, "PK\x03\x04", "a zip archive" + unpackFirst},
	{257, "ustar", "a tar archive" + unpackFirst},
	{0, "7z\xbc\xaf", "a 7z archive" + unpackFirst},
	{0, "Rar!", "a RAR archive" + unpackFirst},
	{0, "\xfd7zXZ", "an xz file" + unpackFirst},
	{0, "BZh", "a bzip2 file" + unpackFirst},
	{0, "\x04\x22\x4d\x18", "an lz4 file" + unpackFirst},
	{0, "\x1f\x8b", "a file that was compressed twice" + unpackFirst},
	{0, "snoop\x00", "a snoop capture" + convertFirst},
	{0, "GMBU", "a Network Monitor capture" + convertFirst},
	{0, "SQLite format 3", "an SQLite database; name a store with --store"},
	{0, "version https://git-lfs", "a Git LFS pointer; run `git lfs pull`"},
	{0, "tcpdump: ", "tcpdump's messages; keep its standard error out of the capture"},
	{0, "\xff\xfe", "UTF-16 text, as PowerShell's > makes of a capture; write it with -w FILE"},
	{0, "%PDF", "a PDF document"},
	{0, "\x7fELF", "a program"},
}

// notCapture says what a file looks like, judged by its start.
func notCapture(head []byte) error {
	const not = "is not a pcap or pcapng capture"
	for _, kind := range lookalikes {
		if len(head) > kind.offset && bytes.HasPrefix(head[kind.offset:], []byte(kind.magic)) {
			return fmt.Errorf("%s: it looks like %s", not, kind.what)
		}
	}
	switch {
	case bytes.Contains(head, []byte("CLIENT_RANDOM ")), bytes.Contains(head, []byte("_TRAFFIC_SECRET")):
		return errors.New(not + ": it looks like a TLS key log, which goes after --keylog")
	case isText(head):
		return errors.New(not + ": it looks like text")
	}
	return errors.New(not)
}

// isText relies on binary data holding control characters, whatever the text's encoding.
func isText(head []byte) bool {
	return !slices.ContainsFunc(head, func(b byte) bool { return b < ' ' && b != '\n' && b != '\r' && b != '\t' })
}
