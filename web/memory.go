package web

import (
	"bufio"
	"context"
	"fmt"
	"net/http"
	"os"
	"runtime"
	sampling "runtime/metrics"
	"sync"

	"github.com/dustin/go-humanize"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/sync/semaphore"

	"sbiscope/internal/words"
)

const (
	// baseMemory is what the reading of any upload needs, mostly for its batch of traces.
	baseMemory = 64 << 20
	// fileMemory is the buffers of one file. All files of an upload may be open at once.
	fileMemory = 256 << 10
	// keyLogFactor is how much larger a key log's secrets are in memory than in the file, at most.
	keyLogFactor = 3
)

// uploadMemory bounds the memory of all uploads together. What the files are known to need
// is reserved before they are opened. What their traffic needs shows only while it is read.
type uploadMemory struct {
	limit    int64
	reserved *semaphore.Weighted

	mu      sync.Mutex
	readers int
	idle    int64 // the live heap when there were none
	// stopping tells that an upload was stopped, and has yet to give its memory back.
	stopping bool
}

func newUploadMemory(limit int64) *uploadMemory {
	return &uploadMemory{limit: limit, reserved: semaphore.NewWeighted(limit)}
}

// reserve waits until the other uploads leave room for this one, and refuses one that would never fit.
func (m *uploadMemory) reserve(ctx context.Context, d *delivery) (release func(), err error) {
	need, err := d.memory()
	if err != nil {
		return nil, noRoom(err)
	}
	if need > m.limit {
		return nil, &problem{Status: http.StatusRequestEntityTooLarge, Detail: fmt.Sprintf(
			"reading %s at once needs %s of memory, and uploads may use %s; send fewer files, "+
				"compress them without zstd's --long, or start the server with a higher --max-upload-memory",
			words.Count(d.files, "file"), humanize.IBytes(uint64(need)), humanize.IBytes(uint64(m.limit)))}
	}
	if err := m.reserved.Acquire(ctx, need); err != nil {
		return nil, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.readers == 0 {
		runtime.GC()
		m.idle = heapSize()
	}
	m.readers++
	return func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.readers--
		m.stopping = false
		m.reserved.Release(need)
	}, nil
}

// check gives an error where the heap has grown past the limit. The upload that gets it must stop.
func (m *uploadMemory) check() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.stopping || heapSize()-m.idle <= m.limit {
		return nil
	}
	runtime.GC() // much of it may be garbage
	if heapSize()-m.idle <= m.limit {
		return nil
	}
	m.stopping = true
	return fmt.Errorf("reading was stopped, since the uploads needed more than %s of memory; send it alone, "+
		"use sbiscope ingest, or start the server with a higher --max-upload-memory", humanize.IBytes(uint64(m.limit)))
}

func heapSize() int64 {
	sample := []sampling.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	sampling.Read(sample)
	return int64(sample[0].Value.Uint64())
}

// memory tells what reading the files needs, whatever traffic they hold.
func (d *delivery) memory() (int64, error) {
	need := int64(baseMemory)
	for _, path := range d.captures {
		file, err := os.Open(path)
		if err != nil {
			return 0, err
		}
		need += fileMemory + 2*largestWindow(bufio.NewReader(file)) // the decoder keeps twice its window
		_ = file.Close()                                            // only read from
	}
	if info, err := os.Stat(d.keyLog); err == nil {
		need += keyLogFactor * info.Size()
	}
	return need, nil
}

// largestWindow looks at each frame of a zstd file, as far as a decoder would get. It is 0 for any other file.
func largestWindow(file *bufio.Reader) int64 {
	const maxWindow = 1 << 40 // so that sums can't overflow
	var largest uint64
	for more := true; more; {
		var frame zstd.Header
		start, _ := file.Peek(zstd.HeaderMaxSize)
		if frame.Decode(start) != nil {
			break
		}
		if frame.SingleSegment {
			frame.WindowSize = frame.FrameContentSize
		}
		largest = max(largest, frame.WindowSize)
		more = skipFrame(file, &frame)
	}
	return int64(min(largest, maxWindow))
}

// skipFrame passes over a frame by the headers of its blocks (RFC 8878 3.1.1.2), and reports whether it was whole.
func skipFrame(file *bufio.Reader, frame *zstd.Header) bool {
	const blockHeader, runLengthBlock, checksum = 3, 1, 4
	_, err := file.Discard(frame.HeaderSize + int(frame.SkippableSize))
	for last := frame.Skippable; !last && err == nil; {
		start, _ := file.Peek(blockHeader)
		if len(start) < blockHeader {
			return false
		}
		header := int(start[0]) | int(start[1])<<8 | int(start[2])<<16
		size := header >> 3
		if header>>1&3 == runLengthBlock {
			size = 1
		}
		last = header&1 == 1
		_, err = file.Discard(blockHeader + size)
	}
	if err == nil && frame.HasCheckSum {
		_, err = file.Discard(checksum)
	}
	return err == nil
}
