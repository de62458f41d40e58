package capture

import (
	"errors"
	"io"
	"math"
	"os"

	"sbiscope/capture/internal/clock"
	"sbiscope/capture/internal/format"
	"sbiscope/internal/warning"
)

// beforeAll is earlier than the time of any packet.
const beforeAll = math.MinInt64

// input is one file or stream of a merge.
type input struct {
	name  string
	index int
	size  int64
	// start is the time of the first packet, and second the next time that
	// differs. They are beforeAll where there is none, or for a stream.
	start, second int64
	// ahead is how far the input's clock is ahead. It is taken off all times, also the two above.
	ahead    int64
	evidence clock.Evidence

	next  *input // the file that continues this one, as rotated files do
	ended bool
	tap   int

	file     *os.File
	unpacked io.Closer
	pipe     *pipe // of a stream only
	reader   *format.Reader
	read     int64 // bytes, of a file

	head    format.Record // the record that is next in the merge
	isClock bool          // head only tells the time

	// What is kept of the reader after the input's end.
	damage format.Damage
	frames int64
	err    error
}

// probe checks that a file is a capture, notes when it starts, and closes it again.
func (in *input) probe(config Config) error {
	trial := input{name: in.name}
	defer trial.close()
	if err := trial.openFile(config); err != nil {
		return err
	}
	in.start, in.second = beforeAll, beforeAll
	const patience = 10000 // packets of one time
	for rec := new(format.Record); trial.reader.Next(rec) == nil; {
		switch {
		case rec.Secrets:
		case in.start == beforeAll:
			in.start = rec.Time
		case rec.Time != in.start || rec.Frame > patience:
			in.second = rec.Time
			return nil
		}
	}
	return nil
}

func (in *input) openFile(config Config) error {
	unpacked, err := in.unpack()
	if err != nil {
		return err
	}
	in.reader, err = format.NewReader(unpacked, config.MaxPacketSize)
	return err
}

// unpack opens the file and returns its content.
func (in *input) unpack() (io.Reader, error) {
	file, err := os.Open(in.name)
	if err != nil {
		return nil, err
	}
	in.file = file
	unpacked, err := format.Unpack(in)
	if err != nil {
		return nil, err
	}
	in.unpacked = unpacked
	return unpacked, nil
}

// Read reads the file and counts its bytes as they are on disk, for the progress.
func (in *input) Read(p []byte) (int, error) {
	n, err := in.file.Read(p)
	in.read += int64(n)
	return n, err
}

func (in *input) openStream(from io.Reader, config Config) error {
	in.start, in.second = beforeAll, beforeAll
	unpacked, err := format.Unpack(from)
	if err != nil {
		return err
	}
	in.pipe = newPipe(unpacked)
	in.reader, err = format.NewReader(in.pipe, config.MaxPacketSize)
	return err
}

// advance reads the next record into head. A quiet live stream gives the time instead.
func (in *input) advance() error {
	err := in.reader.Next(&in.head)
	if in.pipe == nil {
		if in.ahead != 0 && !in.head.Secrets {
			in.head.Time -= in.ahead
		}
		return err
	}
	in.isClock = false
	switch {
	case err == nil && !in.head.Secrets:
		in.pipe.clock.saw(in.head.Time, in.pipe.arrived)
	case errors.Is(err, format.ErrIdle) && in.reader.Drained():
		// A writer that stops inside a record buffers its output, and may be holding more packets.
		if now, live := in.pipe.clock.now(); live {
			in.head, in.isClock = format.Record{Time: now}, true
			return nil
		}
	}
	return err
}

// end closes the input after err has ended it.
func (in *input) end(err error) {
	if !errors.Is(err, io.EOF) && !errors.Is(err, os.ErrClosed) {
		in.err = err
	}
	in.ended = true
	in.close()
}

// close releases the input. Its errors are of no use, since nothing was written.
func (in *input) close() {
	if in.reader != nil {
		in.damage, in.frames = in.reader.Damage, in.reader.Frames()
	}
	if in.pipe != nil {
		in.pipe.close()
	}
	if in.unpacked != nil {
		_ = in.unpacked.Close()
	}
	if in.file != nil {
		_ = in.file.Close()
	}
	in.reader, in.unpacked, in.file, in.head = nil, nil, nil, format.Record{}
}

func (in *input) currentDamage() format.Damage {
	if in.reader != nil {
		return in.reader.Damage
	}
	return in.damage
}

// warnings tells what was wrong with the input so far.
func (in *input) warnings(config Config) (warnings warning.List) {
	counted := func(kind warning.Kind, at format.Places, value int64) {
		warnings.AddCounted(warning.Warning{
			Kind: kind, Subject: in.name, Count: at.Count, Frame: at.FirstFrame, Value: value,
		})
	}
	damage := in.currentDamage()
	counted(warning.Corrupt, damage.Corrupt, damage.Lost)
	if in.err != nil {
		ended := warning.Warning{Kind: warning.Unreadable, Subject: in.name, Frame: in.frames, Detail: in.err.Error()}
		if errors.Is(in.err, io.ErrUnexpectedEOF) {
			ended.Kind = warning.CutOff
		}
		warnings = append(warnings, ended)
	}
	counted(warning.PacketSize, format.Places{Count: damage.Oversized}, int64(config.MaxPacketSize))
	counted(warning.Misdated, damage.Misdated, 0)
	counted(warning.Backwards, damage.Backwards, 0)
	return warnings
}
