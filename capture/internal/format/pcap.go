package format

import (
	"encoding/binary"
	"errors"
	"io"
	"math/bits"
	"time"

	"github.com/gopacket/gopacket/layers"
)

// See draft-ietf-opsawg-pcap.
const (
	pcapHeaderSize = 24
	pcapRecordSize = 16

	magicMicros  = 0xA1B2C3D4
	magicNanos   = 0xA1B23C4D
	magicPatched = 0xA1B2CD34 // of an old Linux libpcap, still written by some routers
)

// byteOrder is binary.ByteOrder without the cost of an interface call for every field.
type byteOrder struct{ big bool }

func (o byteOrder) uint16(b []byte) uint16 {
	if o.big {
		return binary.BigEndian.Uint16(b)
	}
	return binary.LittleEndian.Uint16(b)
}

func (o byteOrder) uint32(b []byte) uint32 {
	if o.big {
		return binary.BigEndian.Uint32(b)
	}
	return binary.LittleEndian.Uint32(b)
}

func (o byteOrder) uint64(b []byte) uint64 {
	if o.big {
		return binary.BigEndian.Uint64(b)
	}
	return binary.LittleEndian.Uint64(b)
}

func isPcapMagic(magic uint32) bool {
	return magic == magicMicros || magic == magicNanos || magic == magicPatched
}

func isPcap(head []byte) bool {
	if len(head) < 4 {
		return false
	}
	magic := binary.BigEndian.Uint32(head)
	return isPcapMagic(magic) || isPcapMagic(bits.ReverseBytes32(magic))
}

// isPcapHeader also checks the major version, since a time can equal a magic number.
func isPcapHeader(head []byte) bool {
	return isPcap(head) && head[4]+head[5] == 2 && head[4]*head[5] == 0
}

type pcap struct {
	*Reader
	order      byteOrder
	link       layers.LinkType
	tick       int64 // nanoseconds in one unit of a time's fraction
	earlier    int64 // the time of the packet before the last
	recordSize int   // 0 before the file header
}

// pcapRecord is the header of one packet.
type pcapRecord struct {
	time           int64
	stored, length int64
}

func (p *pcap) next(rec *Record) error {
	for {
		head, err := p.in.peek(pcapRecordSize)
		if err != nil {
			return err
		}
		// A file header comes again where files were joined with cat.
		if p.recordSize == 0 || isPcapHeader(head) {
			if err := p.fileHeader(); err != nil {
				return err
			}
			continue
		}
		record := p.record(head)
		size := int64(p.recordSize) + record.stored
		usual := record.stored > 0 && record.stored <= min(record.length, int64(p.maxPacket))
		switch {
		case !usual && !p.excusable(record):
			return errDamaged
		case record.stored > int64(p.maxPacket):
			p.skipOversized(size)
			continue
		}
		whole, err := p.whole(record, int(size))
		if err != nil {
			return err
		}
		p.in.skip(size)
		p.frame++
		p.earlier, p.time = p.time, record.time
		*rec = Record{Time: record.time, Frame: p.frame, Link: p.link, Length: int(record.length), Data: whole[p.recordSize:]}
		return nil
	}
}

// whole returns a record's bytes. One that claims more than was on the wire is
// believed only if another record, or the end of the file, comes right after it.
func (p *pcap) whole(record pcapRecord, size int) ([]byte, error) {
	if record.stored <= record.length {
		return p.in.peek(size)
	}
	both, err := p.in.peek(size + pcapRecordSize)
	switch {
	case len(both) == size && errors.Is(err, io.ErrUnexpectedEOF):
	case err != nil:
		return nil, err
	case distance(p.record(both[size:]).time, record.time) > 24*time.Hour:
		return nil, errDamaged
	}
	return both[:size], nil
}

func (p *pcap) fileHeader() error {
	head, err := p.in.peek(pcapHeaderSize)
	if err != nil {
		return err
	}
	p.order = byteOrder{big: head[0] == 0xA1}
	p.tick, p.recordSize = int64(time.Microsecond), pcapRecordSize
	switch p.order.uint32(head) {
	case magicNanos:
		p.tick = 1
	case magicPatched:
		p.recordSize += 8
	}
	p.link = layers.LinkType(p.order.uint32(head[20:]) & 0xFFFF) // the upper bits tell of a frame check sequence
	p.in.skip(pcapHeaderSize)
	return nil
}

func (p *pcap) record(head []byte) pcapRecord {
	return pcapRecord{
		time:   int64(p.order.uint32(head))*int64(time.Second) + int64(p.order.uint32(head[4:]))*p.tick,
		stored: int64(p.order.uint32(head[8:])),
		length: int64(p.order.uint32(head[12:])),
	}
}

// excusable tells a record with odd lengths from bytes that are no record.
// Some writers leave the wire length too small, or write an empty packet.
func (p *pcap) excusable(r pcapRecord) bool {
	if r.stored > int64(p.maxPacket) && (r.stored > r.length || r.length > maxBlock) {
		return false
	}
	return r.time != 0 && p.near(r.time)
}

// near asks the last two packets, since the damage may have begun in the time of the last.
func (p *pcap) near(t int64) bool {
	return p.frame == 0 || distance(t, p.time) < 24*time.Hour || p.frame > 1 && distance(t, p.earlier) < 24*time.Hour
}

// atRecord wants two sound records in a row, or one that ends the file.
func (p *pcap) atRecord() (bool, error) {
	head, err := p.in.peek(pcapRecordSize)
	if err != nil {
		return false, err
	}
	first := p.record(head)
	if !p.sound(first) || !p.near(first.time) {
		return false, nil
	}
	size := p.recordSize + int(first.stored)
	both, err := p.in.peek(size + pcapRecordSize)
	if err != nil {
		return len(both) == size && errors.Is(err, io.ErrUnexpectedEOF), err
	}
	second := p.record(both[size:])
	return p.sound(second) && distance(first.time, second.time) < time.Hour, nil
}

func (p *pcap) sound(r pcapRecord) bool {
	return r.stored > 0 && r.stored <= r.length && r.length <= int64(p.maxPacket)
}
