package clock

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"

	"github.com/zeebo/xxh3"

	"sbiscope/capture/internal/dissect"
)

const (
	// maxSightings is shared among the files, for packets and again for bodies.
	maxSightings = 1 << 17
	// A file's share is kept within these. The most finds an overlap of a thousandth of two files.
	minFileSightings, maxFileSightings = 32, 1 << 14
	// maxLinks is enough to tell whether two files were taken at one place.
	maxLinks = 256
	// hashedBytes is below the smallest full segment, so a packet is known however offloading has cut it.
	hashedBytes = 512
)

// sighting is a packet or a body in one file.
type sighting struct {
	key      uint64 // of a packet's sequence numbers, or of a body's bytes
	time     int64
	content  uint32 // of a packet's bytes
	seq      uint32
	src, dst uint32 // the hosts
	toServer bool
	connection
}

// connection is one TCP connection in one file, the same in both directions.
type connection struct {
	file       int32
	link       uint32 // both hosts and the server's port
	clientPort uint16
}

// sample is what is kept of the part of a file that was read.
type sample struct {
	name            string
	limit, read     int64
	whole           bool
	first, last     int64    // the times of its TCP segments
	links           []uint32 // sorted
	packets, bodies reservoir
}

func (s *sample) empty() bool { return s.first > s.last }

// sampler takes samples that can be compared with each other.
type sampler struct {
	size int
	// early holds the first keys of each file. Where two files overlap, one of
	// them starts within the other, so these keys are kept wherever they show.
	early map[uint64]bool
}

func newSampler(files int) *sampler {
	return &sampler{size: min(max(maxSightings/files, minFileSightings), maxFileSightings), early: map[uint64]bool{}}
}

func (p *sampler) take(index int, file File, limit int64) *sample {
	empty := reservoir{sampler: p, highest: math.MaxUint64}
	s := &sample{
		name: file.Name, limit: limit, first: math.MaxInt64, last: math.MinInt64,
		packets: empty, bodies: empty,
	}
	s.read, s.whole = file.Scan(limit, func(time int64, tcp *dissect.TCP) { s.add(index, time, tcp) })
	return s
}

func (s *sample) add(file int, time int64, tcp *dissect.TCP) {
	s.first, s.last = min(s.first, time), max(s.last, time)
	seen := locate(tcp.Src, tcp.Dst)
	seen.file, seen.time, seen.seq = int32(file), time, tcp.Seq
	// The lowest are kept, so that the files of one busy tap keep the same ones.
	if at, known := slices.BinarySearch(s.links, seen.link); !known && at < maxLinks {
		s.links = slices.Insert(s.links[:min(len(s.links), maxLinks-1)], at, seen.link)
	}
	// Bare ACKs and keep-alives, which may carry one byte, repeat their numbers.
	if len(tcp.Payload) <= 1 {
		return
	}
	for body := range bodiesIn(tcp.Payload) {
		seen.key = xxh3.Hash(body)
		s.bodies.add(seen)
	}
	if tcp.Missing == 0 || len(tcp.Payload) >= hashedBytes {
		// The key leaves out the addresses, which may be translated between two taps.
		var numbers [8]byte
		binary.BigEndian.PutUint64(numbers[:], uint64(tcp.Seq)<<32|uint64(tcp.Ack))
		seen.key = xxh3.Hash(numbers[:])
		seen.content = uint32(xxh3.Hash(tcp.Payload[:min(len(tcp.Payload), hashedBytes)]))
		s.packets.add(seen)
	}
}

// locate fills in where a packet went. It takes the lower port for the server's.
func locate(src, dst netip.AddrPort) sighting {
	from, to := src.Addr().As16(), dst.Addr().As16()
	s := sighting{src: uint32(xxh3.Hash(from[:])), dst: uint32(xxh3.Hash(to[:]))}
	s.link = s.src + s.dst + uint32(min(src.Port(), dst.Port()))
	s.clientPort = max(src.Port(), dst.Port())
	s.toServer = dst.Port() < src.Port() || dst.Port() == src.Port() && s.dst < s.src
	return s
}

// reservoir keeps the sightings with the lowest keys. Since keys are hashes,
// that is a fair sample, and every file picks the same packets.
type reservoir struct {
	*sampler
	highest uint64
	offered int
	sampled []sighting // with keys up to highest
	pinned  []sighting // with early keys
}

func (r *reservoir) add(s sighting) {
	r.offered++
	if r.offered <= r.size/2 {
		r.early[s.key] = true
	}
	switch {
	case r.early[s.key] && len(r.pinned) < 4*r.size: // its own, and those of some files that start within it
		r.pinned = append(r.pinned, s)
	case s.key <= r.highest:
		r.sampled = append(r.sampled, s)
	}
	for len(r.sampled) > r.size {
		r.highest /= 2
		r.sampled = slices.DeleteFunc(r.sampled, func(s sighting) bool { return s.key >= r.highest })
	}
}
