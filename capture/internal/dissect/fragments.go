package dissect

import (
	"bytes"
	"container/list"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket/layers"
)

const (
	// fragmentLife is short because a busy host uses an IPv4 ID again within
	// seconds, and a stale fragment would then join the wrong datagram (RFC 4963).
	fragmentLife = int64(2 * time.Second)
	maxDatagram  = 1<<16 - 1
	datagramCost = 320 // of a datagram's bookkeeping
	unit         = 8   // fragment offsets count in these

	duplicateFragment Skip = "duplicate IP fragments"
)

type datagramKey struct {
	src, dst netip.Addr
	id       uint32
	protocol layers.IPProtocol
}

type fragment struct {
	id     uint32
	offset int
	more   bool
	data   []byte
}

func (f fragment) end() int { return f.offset + len(f.data) }

// fragments puts IP datagrams together again. gopacket's defragmenters have no
// memory limit, and take a mirror port's second copy for the start of a new datagram.
type fragments struct {
	limit, used int
	evicted     int64
	byKey       map[datagramKey]*datagram
	byAge       list.List
}

// datagram stays for a while after it is whole, so that late copies are known as such.
type datagram struct {
	key     datagramKey
	place   *list.Element
	started int64
	data    []byte
	have    []bool // for each unit of data
	units   int    // how many of them are set
	sized   bool   // the last fragment has come, so data has its final length
	packets int64
}

func (g *datagram) whole() bool { return g.sized && g.units == len(g.have) }
func (g *datagram) cost() int   { return cap(g.data) + cap(g.have) + datagramCost }

// add takes a fragment that came in that many packets. With the last one it
// returns the datagram's payload and the number of all its packets.
func (fs *fragments) add(key datagramKey, f fragment, now, packets int64) ([]byte, int64, Skip) {
	if f.end() > maxDatagram || len(f.data) == 0 || f.more && len(f.data)%unit != 0 {
		return nil, 0, Malformed
	}
	g := fs.byKey[key]
	if g != nil && (g.stale(now) || g.contradicts(f)) {
		fs.remove(g) // the ID is in use again
		g = nil
	}
	if g == nil {
		g = fs.start(key, now)
	}
	fs.used -= g.cost()
	news := g.put(f)
	fs.used += g.cost()
	fs.trim(now)
	if !news {
		return nil, 0, duplicateFragment
	}
	if g.packets += packets; !g.whole() {
		return nil, 0, Pending
	}
	return g.data, g.packets, None
}

func (g *datagram) stale(now int64) bool {
	return now-g.started > fragmentLife || g.started-now > fragmentLife
}

// contradicts reports whether f can't be a part of g.
func (g *datagram) contradicts(f fragment) bool {
	if g.sized && (f.end() > len(g.data) || f.more == (f.end() == len(g.data))) || !f.more && f.end() < len(g.data) {
		return true
	}
	for at := f.offset; at < min(f.end(), len(g.data)); at += unit {
		end := min(at+unit, f.end(), len(g.data))
		if g.have[at/unit] && !bytes.Equal(g.data[at:end], f.data[at-f.offset:end-f.offset]) {
			return true
		}
	}
	return false
}

// put copies f in and reports whether it brought anything new.
func (g *datagram) put(f fragment) bool {
	units := (f.end() + unit - 1) / unit
	if f.end() > len(g.data) {
		g.data = append(g.data, make([]byte, f.end()-len(g.data))...)
		g.have = append(g.have, make([]bool, units-len(g.have))...)
	}
	copy(g.data[f.offset:], f.data)
	before, sized := g.units, g.sized
	for i := f.offset / unit; i < units; i++ {
		if !g.have[i] {
			g.have[i] = true
			g.units++
		}
	}
	g.sized = g.sized || !f.more
	return g.units > before || g.sized != sized
}

func (fs *fragments) start(key datagramKey, now int64) *datagram {
	if fs.byKey == nil {
		fs.byKey = make(map[datagramKey]*datagram)
	}
	g := &datagram{key: key, started: now}
	g.place = fs.byAge.PushBack(g)
	fs.byKey[key] = g
	fs.used += g.cost()
	return g
}

// trim drops the oldest datagrams while they are stale or memory is short.
func (fs *fragments) trim(now int64) {
	for fs.byAge.Len() > 0 {
		oldest := fs.byAge.Front().Value.(*datagram)
		if !oldest.stale(now) {
			if fs.used <= fs.limit {
				return
			}
			if !oldest.whole() {
				fs.evicted++
			}
		}
		fs.remove(oldest)
	}
}

func (fs *fragments) remove(g *datagram) {
	fs.byAge.Remove(g.place)
	delete(fs.byKey, g.key)
	fs.used -= g.cost()
}
