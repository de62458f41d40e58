package format

import (
	"encoding/binary"
	"math"
	"math/bits"
	"time"

	"github.com/gopacket/gopacket/layers"
)

// See draft-ietf-opsawg-pcapng.
const (
	blockSection   = 0x0A0D0D0A
	blockInterface = 1
	blockObsolete  = 2 // the packet block of early writers
	blockSimple    = 3
	blockNames     = 4
	blockEnhanced  = 6
	blockJournal   = 9
	blockSecrets   = 10
	blockCustom    = 0x00000BAD
	blockPrivate   = 0x40000BAD // a custom block that must not be copied

	byteOrderMagic   = 0x1A2B3C4D
	secretsTLS       = 0x544C534B
	optionResolution = 9
	optionOffset     = 14

	blockFrame    = 12        // a block's type and its length, twice
	blockOverhead = 128 << 10 // what a packet block may hold beside its packet
	maxBlock      = 256 << 20 // a greater length is damage
	maxInterfaces = 1 << 16
	maxTime       = math.MaxInt64 / 2 // leaves room to add to a time
)

func isPcapng(head []byte) bool {
	return len(head) >= 4 && binary.BigEndian.Uint32(head) == blockSection
}

type pcapng struct {
	*Reader
	order      byteOrder
	interfaces []ngInterface // of the current section
}

type ngInterface struct {
	link      layers.LinkType
	snap      int
	perSecond uint64 // units of a timestamp
	tick      uint64 // nanoseconds in one unit, or 0 where that is no whole number
	offset    int64  // seconds to add
}

func (p *pcapng) next(rec *Record) error {
	for {
		kind, size, order, err := p.blockHeader()
		if err != nil {
			return err
		}
		if size > p.maxPacket+blockOverhead && kind != blockSecrets {
			if err := p.skipLarge(kind, size); err != nil {
				return err
			}
			continue
		}
		body, err := p.blockBody(size, order)
		if err != nil {
			return err
		}
		p.order = order
		filled, err := p.block(kind, body, rec)
		if err != nil {
			return err
		}
		p.in.skip(int64(size))
		if filled {
			return nil
		}
	}
}

func isPacketBlock(kind uint32) bool {
	return kind == blockEnhanced || kind == blockSimple || kind == blockObsolete
}

// blockHeader also gives the byte order, which a section header sets anew.
func (p *pcapng) blockHeader() (kind uint32, size int, order byteOrder, err error) {
	head, err := p.in.peek(blockFrame)
	if err != nil {
		return 0, 0, order, err
	}
	order = p.order
	if kind = order.uint32(head); kind == blockSection {
		order.big = head[8] == byteOrderMagic>>24
		if order.uint32(head[8:]) != byteOrderMagic {
			return 0, 0, order, errDamaged
		}
	}
	length := order.uint32(head[4:])
	if length < blockFrame || length%4 != 0 || length > maxBlock {
		return 0, 0, order, errDamaged
	}
	return kind, int(length), order, nil
}

// skipLarge passes over a block that is too large to buffer. Its closing length
// is out of reach, so only a known kind and a matching packet length vouch for it.
func (p *pcapng) skipLarge(kind uint32, size int) error {
	head, err := p.in.peek(24)
	switch {
	case err != nil:
		return err
	case kind == blockSimple && uint32(size)-p.order.uint32(head[8:]) <= blockOverhead,
		isPacketBlock(kind) && uint32(size)-p.order.uint32(head[20:]) <= blockOverhead:
		p.skipOversized(int64(size))
	case kind == blockCustom || kind == blockPrivate:
		p.frame++
		fallthrough
	case kind == blockNames:
		p.in.skip(int64(size))
	default:
		return errDamaged
	}
	return nil
}

func (p *pcapng) blockBody(size int, order byteOrder) ([]byte, error) {
	whole, err := p.in.peek(size)
	if err != nil {
		return nil, err
	}
	if int(order.uint32(whole[size-4:])) != size {
		return nil, errDamaged
	}
	return whole[8 : size-4], nil
}

// block reads one block and reports whether it filled rec.
func (p *pcapng) block(kind uint32, body []byte, rec *Record) (bool, error) {
	switch kind {
	case blockEnhanced, blockObsolete:
		return p.packet(kind, body, rec)
	case blockSimple:
		return p.simplePacket(body, rec)
	case blockSection:
		p.interfaces = p.interfaces[:0]
	case blockInterface:
		return false, p.addInterface(body)
	case blockSecrets:
		return p.secrets(body, rec)
	case blockJournal, blockCustom, blockPrivate:
		p.frame++ // Wireshark lists these among the packets
	}
	return false, nil
}

func (p *pcapng) packet(kind uint32, body []byte, rec *Record) (bool, error) {
	const header = 20
	if len(body) < header {
		return false, errDamaged
	}
	id, stored := p.order.uint32(body), p.order.uint32(body[12:])
	if kind == blockObsolete {
		id = uint32(p.order.uint16(body))
	}
	if id >= uint32(len(p.interfaces)) || stored > uint32(len(body)-header) {
		return false, errDamaged
	}
	p.time = p.interfaces[id].nanoseconds(uint64(p.order.uint32(body[4:]))<<32 | uint64(p.order.uint32(body[8:])))
	return p.fill(rec, int(id), body[header:header+stored], p.order.uint32(body[16:])), nil
}

// simplePacket reads a packet without a time. It keeps that of the one before.
func (p *pcapng) simplePacket(body []byte, rec *Record) (bool, error) {
	if len(body) < 4 || len(p.interfaces) == 0 {
		return false, errDamaged
	}
	length, data := p.order.uint32(body), body[4:]
	data = data[:min(length, uint32(len(data)))]
	if snap := p.interfaces[0].snap; snap > 0 {
		data = data[:min(snap, len(data))]
	}
	return p.fill(rec, 0, data, length), nil
}

func (p *pcapng) fill(rec *Record, id int, data []byte, length uint32) bool {
	if len(data) > p.maxPacket {
		p.skipOversized(0)
		return false
	}
	p.frame++
	*rec = Record{Time: p.time, Frame: p.frame, Link: p.interfaces[id].link, Interface: id, Length: int(length), Data: data}
	return true
}

func (p *pcapng) secrets(body []byte, rec *Record) (bool, error) {
	if len(body) < 8 || p.order.uint32(body[4:]) > uint32(len(body)-8) {
		return false, errDamaged
	}
	*rec = Record{Secrets: true, Data: body[8:][:p.order.uint32(body[4:])]}
	return p.order.uint32(body) == secretsTLS && len(rec.Data) > 0, nil
}

func (p *pcapng) addInterface(body []byte) error {
	if len(body) < 8 || len(p.interfaces) == maxInterfaces {
		return errDamaged
	}
	link := ngInterface{link: layers.LinkType(p.order.uint16(body)), snap: int(p.order.uint32(body[4:])), perSecond: 1e6}
	for options := body[8:]; len(options) >= 4; {
		code, size := p.order.uint16(options), int(p.order.uint16(options[2:]))
		if options = options[4:]; code == 0 || size > len(options) {
			break
		}
		switch {
		case code == optionResolution && size == 1:
			link.perSecond = unitsPerSecond(options[0])
		case code == optionOffset && size == 8:
			link.offset = int64(p.order.uint64(options))
		}
		options = options[(size+3)&^3:]
	}
	if 1e9%link.perSecond == 0 {
		link.tick = 1e9 / link.perSecond
	}
	p.interfaces = append(p.interfaces, link)
	p.sorter.wanted = p.sorter.wanted || len(p.interfaces) > 1
	return nil
}

// unitsPerSecond reads if_tsresol: a power of two if its top bit is set, else of ten.
func unitsPerSecond(resolution byte) uint64 {
	if resolution&0x80 != 0 {
		return 1 << min(resolution&0x7F, 63)
	}
	units := uint64(1)
	for range min(resolution, 19) {
		units *= 10
	}
	return units
}

// nanoseconds converts a timestamp. One that is out of range stays absurd but can't overflow.
func (i *ngInterface) nanoseconds(stamp uint64) int64 {
	high, nanos := bits.Mul64(stamp, i.tick)
	if i.tick == 0 {
		if high, nanos = bits.Mul64(stamp, 1e9); high < i.perSecond {
			nanos, _ = bits.Div64(high, nanos, i.perSecond)
			high = 0
		}
	}
	const maxOffset = maxTime / int64(time.Second)
	if high != 0 || nanos > maxTime || i.offset > maxOffset || i.offset < -maxOffset {
		return maxTime
	}
	return min(max(int64(nanos)+i.offset*int64(time.Second), 0), maxTime)
}

// atRecord wants a packet or section block whose two lengths agree.
func (p *pcapng) atRecord() (bool, error) {
	head, err := p.in.peek(blockFrame)
	if err != nil {
		return false, err
	}
	kind, order := p.order.uint32(head), p.order
	if kind == blockSection {
		order.big = head[8] == byteOrderMagic>>24
	} else if !isPacketBlock(kind) {
		return false, nil
	}
	size := int(order.uint32(head[4:]))
	if size < blockFrame || size > p.maxPacket+blockOverhead {
		return false, nil
	}
	whole, err := p.in.peek(size)
	return err == nil && int(order.uint32(whole[size-4:])) == size, err
}
