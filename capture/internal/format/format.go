// Package format reads the records of pcap and pcapng files, plain or compressed.
//
// It parses them by hand because gopacket's readers copy every packet, hide the
// TLS secrets block, can't go on after damage, and can't be resumed when a pipe
// stalls in the middle of a record. The tests hold it to gopacket's writers.
package format

import (
	"errors"
	"fmt"
	"io"

	"github.com/gopacket/gopacket/layers"
)

// ErrIdle is what an input returns when it has nothing for now. The readers of
// this package hand it on and lose nothing: call them again.
var ErrIdle = errors.New("nothing has arrived")

// errDamaged tells that the bytes at the reading position are not a record.
var errDamaged = errors.New("damaged record")

// Record is one packet, or one block of TLS secrets.
type Record struct {
	Time      int64 // nanoseconds since the Unix epoch
	Frame     int64 // from 1, as Wireshark counts
	Link      layers.LinkType
	Secrets   bool // Data holds key log lines, and no other field is set
	Interface int
	Length    int    // of the packet on the wire
	Data      []byte // valid until the next call of Next
}

// Damage tells what was wrong with an input so far.
type Damage struct {
	Oversized int64 // packets left out for their size
	Corrupt   Places
	Lost      int64 // bytes passed over in the corrupt places
	Misdated  Places
	Backwards Places
}

// Places counts the places of one kind of damage and keeps the first.
type Places struct{ Count, FirstFrame int64 }

func (p *Places) add(frame int64) {
	if p.Count++; p.Count == 1 {
		p.FirstFrame = frame
	}
}

// Reader reads one capture.
type Reader struct {
	Damage Damage

	in        window
	maxPacket int
	parser    parser
	frame     int64
	time      int64 // of the last packet parsed
	seeking   bool  // for a record, after damage
	sorter    sorter
	steadier  steadier
}

// parser knows one file format. Its methods consume whole records or nothing.
type parser interface {
	// next reads up to the next packet or secrets block.
	next(*Record) error
	// atRecord reports whether a record surely starts at the reading position.
	atRecord() (bool, error)
}

// NewReader reads the start of an uncompressed capture. Packets of more than
// maxPacket bytes will be counted and left out.
func NewReader(in io.Reader, maxPacket int) (*Reader, error) {
	r := &Reader{in: window{source: in}, maxPacket: maxPacket}
	head, err := r.in.peek(pcapHeaderSize)
	for errors.Is(err, ErrIdle) {
		head, err = r.in.peek(pcapHeaderSize)
	}
	switch {
	case isPcap(head):
		r.parser = &pcap{Reader: r}
	case isPcapng(head):
		r.parser = &pcapng{Reader: r}
	case len(head) > 0:
		return nil, notCapture(r.in.buffered())
	}
	switch {
	case errors.Is(err, io.EOF):
		return nil, errors.New("is empty")
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, errors.New("is cut off inside its file header")
	case err != nil:
		return nil, fmt.Errorf("can't be read: %w", err)
	}
	return r, nil
}

// Next fills rec with the next record. It returns io.EOF after the last one,
// and io.ErrUnexpectedEOF if the input ends inside one.
func (r *Reader) Next(rec *Record) error { return r.steadier.next(r, rec) }

// Frames returns how many frames have been parsed.
func (r *Reader) Frames() int64 { return r.frame }

// Drained reports whether the input stands between two records, with none held back.
func (r *Reader) Drained() bool {
	return len(r.in.buffered()) == 0 && r.in.skipping == 0 && len(r.steadier.ahead) == 0 && r.sorter.bytes == 0
}

// parse reads the next record in file order. After damage it looks for the
// next sound record, a byte at a time.
func (r *Reader) parse(rec *Record) error {
	for {
		if r.seeking {
			if err := r.seek(); err != nil {
				return err
			}
		}
		err := r.parser.next(rec)
		if err == nil {
			return nil
		}
		if overruns := errors.Is(err, io.ErrUnexpectedEOF) && r.recordFollows(); !overruns && !errors.Is(err, errDamaged) {
			return err
		}
		r.Damage.Corrupt.add(r.frame + 1)
		r.seeking = true
		r.loseByte()
	}
}

// recordFollows tells, at the end of the input, a record with a wrong length from one that is cut off.
func (r *Reader) recordFollows() bool {
	defer func(start int) { r.in.start = start }(r.in.start)
	for r.frame > 0 && len(r.in.buffered()) > 1 { // before the first packet there is no time to judge by
		r.in.skip(1)
		if found, _ := r.parser.atRecord(); found {
			return true
		}
	}
	return false
}

func (r *Reader) seek() error {
	for {
		found, err := r.parser.atRecord()
		switch {
		case found:
			r.seeking = false
			return nil
		case err != nil && !errors.Is(err, io.ErrUnexpectedEOF):
			return err
		case len(r.in.buffered()) == 0:
			return io.EOF
		}
		r.loseByte()
	}
}

func (r *Reader) loseByte() {
	r.in.skip(1)
	r.Damage.Lost++
}

// skipOversized passes over a record whose packet is above the limit.
func (r *Reader) skipOversized(size int64) {
	r.frame++
	r.Damage.Oversized++
	r.in.skip(size)
}
