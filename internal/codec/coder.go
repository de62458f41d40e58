package codec

import (
	"bytes"
	"encoding/binary"
	"math"
	"net/netip"
	"time"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze"
)

// coder writes values to buf, or reads them from it. One method does both for
// each type, so the two directions can't drift apart. While encoding it never
// writes through a pointer, since other goroutines may read the traces.
type coder struct {
	decoding bool
	version  byte
	buf      []byte
	failed   bool // after which every read gives 0
	// text is all of buf as it was at the start. Decoded strings are parts of it.
	text string
	// outline leaves headers and bodies out while decoding.
	outline bool

	strings table[string, string]
	bodies  table[xxh3.Uint128, []byte]
	nodes   table[nodeKey, *analyze.Node]
	// The encoder finds most strings and nodes here, without hashing them whole.
	recentStrings [512]recent[string]
	recentNodes   [64]recent[*analyze.Node]
	// Times and frames are coded as differences from the one before.
	seconds, nanos, frame int64
}

// table holds the values that were coded so far: index when encoding, values when decoding.
type table[K comparable, V any] struct {
	index  map[K]uint64
	values []V
}

type recent[K comparable] struct {
	key K
	ref uint64
}

// slot spreads texts by their length and a few of their bytes.
func slot(text string) int {
	n := len(text)
	if n == 0 {
		return 0
	}
	return n*131 + int(text[n-1])*31 + int(text[n/2])*7 + int(text[n*3/4])*3 + int(text[0])
}

func newEncoder() *coder {
	c := &coder{version: version}
	c.strings.index, c.bodies.index, c.nodes.index = map[string]uint64{}, map[xxh3.Uint128]uint64{}, map[nodeKey]uint64{}
	return c
}

func (c *coder) reset() {
	clear(c.strings.index)
	clear(c.bodies.index)
	clear(c.nodes.index)
	clear(c.recentStrings[:])
	clear(c.recentNodes[:])
	c.buf, c.seconds, c.nanos, c.frame = c.buf[:0], 0, 0, 0
}

func (c *coder) fail() { c.failed, c.buf = true, nil }

// uvarint writes n and returns it, or ignores n and returns what it reads.
func (c *coder) uvarint(n uint64) uint64 {
	if !c.decoding {
		c.buf = binary.AppendUvarint(c.buf, n)
		return n
	}
	n, size := binary.Uvarint(c.buf)
	if size <= 0 {
		c.fail()
		return 0
	}
	c.buf = c.buf[size:]
	return n
}

func (c *coder) varint(n int64) int64 {
	zigzag := c.uvarint(uint64(n<<1) ^ uint64(n>>63))
	return int64(zigzag>>1) ^ -int64(zigzag&1)
}

func (c *coder) flag(set bool) bool {
	if set {
		return c.uvarint(1) != 0
	}
	return c.uvarint(0) != 0
}

// raw codes bytes after their length. What it reads aliases buf.
func (c *coder) raw(data []byte) []byte {
	size := c.uvarint(uint64(len(data)))
	switch {
	case !c.decoding:
		c.buf = append(c.buf, data...)
	case size > uint64(len(c.buf)):
		c.fail()
	default:
		data, c.buf = c.buf[:size:size], c.buf[size:]
	}
	return data
}

func set[T any](c *coder, p *T, value T) {
	if c.decoding {
		*p = value
	}
}

func integer[N ~int | ~int64 | ~uint8 | ~uint16 | ~uint32 | ~uint64](c *coder, p *N) {
	set(c, p, N(c.varint(int64(*p))))
}

func (c *coder) bool(p *bool) { set(c, p, c.flag(*p)) }

func (c *coder) int(p *int) { integer(c, p) }

func (c *coder) delta(n int64, last *int64) int64 {
	*last += c.varint(n - *last)
	return *last
}

func (c *coder) frameNumber(p *int64) { set(c, p, c.delta(*p, &c.frame)) }

func (c *coder) time(p *time.Time) {
	seconds := c.delta(p.Unix(), &c.seconds)
	set(c, p, time.Unix(seconds, c.delta(int64(p.Nanosecond()), &c.nanos)).UTC())
}

// millis codes a float. Nearly all are a whole number of nanoseconds, which takes far fewer bytes.
func (c *coder) millis(p *float64) {
	nanos := int64(math.Round(*p * 1e6))
	if c.flag(float64(nanos)/1e6 == *p) {
		set(c, p, float64(c.varint(nanos))/1e6)
	} else {
		set(c, p, math.Float64frombits(c.uvarint(math.Float64bits(*p))))
	}
}

func (c *coder) addrPort(p *netip.AddrPort) {
	var scratch [18]byte
	data, _ := p.AppendBinary(scratch[:0]) // never fails
	if data = c.raw(data); c.decoding && p.UnmarshalBinary(data) != nil {
		c.fail()
	}
}

// The references of a shared value. Higher ones index its table.
const (
	refZero = iota
	refNew
	refFirst
)

// read decodes a reference into *p. It reports whether the value is new: then
// the caller decodes it, and appends it to t.values.
func (t *table[K, V]) read(c *coder, p *V) (isNew bool) {
	ref := c.uvarint(0)
	if ref >= refFirst+uint64(len(t.values)) {
		c.fail()
	} else if ref >= refFirst {
		*p = t.values[ref-refFirst]
	}
	return ref == refNew
}

// write encodes a reference to a value that is not zero. It returns the reference for
// the next time, and whether the value is new: then the caller encodes it.
func (t *table[K, V]) write(c *coder, key K) (ref uint64, isNew bool) {
	if ref = t.index[key]; ref != 0 {
		return c.uvarint(ref), false
	}
	ref = refFirst + uint64(len(t.index))
	t.index[key] = ref
	c.uvarint(refNew)
	return ref, true
}

func (c *coder) string(p *string) {
	if c.decoding {
		if c.strings.read(c, p) {
			size := len(c.raw(nil))
			end := len(c.text) - len(c.buf)
			*p = c.text[end-size : end]
			c.strings.values = append(c.strings.values, *p)
		}
		return
	}
	switch cached := &c.recentStrings[slot(*p)%len(c.recentStrings)]; *p {
	case "":
		c.buf = append(c.buf, refZero)
	case cached.key:
		c.buf = binary.AppendUvarint(c.buf, cached.ref)
	default:
		ref, isNew := c.strings.write(c, *p)
		if *cached = (recent[string]{*p, ref}); isNew {
			c.buf = append(binary.AppendUvarint(c.buf, uint64(len(*p))), *p...)
		}
	}
}

func (c *coder) texts(texts ...*string) {
	for _, p := range texts {
		c.string(p)
	}
}

func (c *coder) body(p *[]byte) {
	switch {
	case c.decoding:
		if c.bodies.read(c, p) {
			if data := c.raw(nil); !c.outline {
				*p = bytes.Clone(data)
			}
			c.bodies.values = append(c.bodies.values, *p)
		}
	case *p == nil:
		c.uvarint(refZero)
	default:
		if _, isNew := c.bodies.write(c, xxh3.Hash128(*p)); isNew {
			c.raw(*p)
		}
	}
}

// nodeKey is the same for equal nodes, also where their pools are at different addresses.
type nodeKey struct {
	node, pool analyze.Node
	isPod      bool
}

func keyOf(n *analyze.Node) nodeKey {
	key := nodeKey{node: *n, isPod: n.Pool != nil}
	if key.isPod {
		key.node.Pool, key.pool = nil, *n.Pool
	}
	return key
}

func (c *coder) nodeRef(p **analyze.Node) {
	switch {
	case c.decoding:
		if c.nodes.read(c, p) {
			*p = new(analyze.Node)
			c.nodes.values = append(c.nodes.values, *p)
			c.node(*p)
		}
	case *p == nil:
		c.uvarint(refZero)
	default:
		cached := &c.recentNodes[slot((*p).ID)%len(c.recentNodes)]
		if cached.key == *p {
			c.uvarint(cached.ref)
			return
		}
		ref, isNew := c.nodes.write(c, keyOf(*p))
		if *cached = (recent[*analyze.Node]{*p, ref}); isNew {
			c.node(*p)
		}
	}
}

// list codes a slice, and keeps nil apart from empty because JSON does.
func list[T any](c *coder, p *[]T, item func(*coder, *T)) {
	count := uint64(0)
	if *p != nil {
		count = uint64(len(*p)) + 1
	}
	if count = c.uvarint(count); c.decoding && count > 0 {
		// An item takes at least a byte, which bounds what a false count allocates.
		if count-1 > uint64(len(c.buf)) {
			c.fail()
			return
		}
		*p = make([]T, count-1)
	}
	for i := 0; i < len(*p) && !c.failed; i++ {
		item(c, &(*p)[i])
	}
}

func optional[T any](c *coder, p **T, value func(*coder, *T)) {
	if !c.flag(*p != nil) {
		return
	}
	if c.decoding {
		*p = new(T)
	}
	value(c, *p)
}
