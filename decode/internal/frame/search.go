package frame

import (
	"bytes"
	"cmp"
	"slices"

	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/hpack"
)

const (
	// enough is the number of signs that make a boundary. A plausible header is one
	// sign, which random bytes give about once in ten million tries.
	enough = 3
	// Chance rarely makes a plausible header block of shortBlock bytes, and all but never one of longBlock.
	shortBlock, longBlock = 3, 16
	// maxChain is how many frames in a row are looked at.
	maxChain = 6
	// maxCandidates and maxHeld bound what waits for more bytes to be judged.
	maxCandidates = 8
	maxHeld       = 80 << 10
	maxPieces     = 4096
	// maxResumes bounds the searches within one packet, each of which copies it.
	maxResumes = 4
	// thoroughBytes is how far a connection that never held a frame is searched
	// at every byte. After that, only where a packet starts.
	thoroughBytes = 256 << 10
)

// search is the state of a Reader that looks for a frame boundary.
type search struct {
	// lost counts the bytes that were missed or passed over, less the known rest of a frame.
	lost int
	// passed counts those of them that were searched.
	passed int
	// broken tells that the stream had a hole or a fault, and did not just begin.
	broken bool
	// midPacket tells that the next bytes are not the start of a packet.
	midPacket bool

	held       []byte
	pieces     []piece // the packets that held consists of
	scanned    int     // the offsets in held below this have been tried
	candidates []int   // those that need more bytes
}

type piece struct {
	start int // negative once its first bytes are dropped
	at    flow.Stamp
}

type verdict uint8

const (
	rejected verdict = iota
	undecided
	accepted
)

func (s *search) lose(size int) { s.lost = int(min(int64(s.lost)+int64(size), Unbounded)) }

func (s *search) gap(size int) {
	s.lose(len(s.held))
	s.lose(size)
	*s = search{lost: s.lost, passed: s.passed, broken: true}
}

// scan looks for a boundary, and goes on reading from there once it has one.
func (r *Reader) scan(data []byte, at flow.Stamp) {
	s := &r.search
	cursory := s.passed > thoroughBytes && !r.handler.Confirmed()
	if cursory && len(s.held) == 0 && (len(data) < HeaderSize || !startsUsual(data)) {
		return
	}
	if r.resuming >= maxResumes {
		s.lose(len(data))
		return
	}
	s.pieces = append(s.pieces, piece{len(s.held), at})
	s.held = append(s.held, data...)
	if start, ok := r.findBoundary(); ok {
		r.resume(start)
		return
	}
	for len(s.candidates) > 0 && (len(s.held)-s.candidates[0] > maxHeld || len(s.pieces) > maxPieces) {
		s.candidates = s.candidates[1:]
	}
	if len(s.candidates) > 0 {
		s.drop(s.candidates[0])
	} else if s.drop(s.scanned); cursory {
		s.gap(0)
	}
}

func startsUsual(data []byte) bool { return data[0] == 0 && parseHeader(data).usual() }

func (r *Reader) findBoundary() (start int, ok bool) {
	s := &r.search
	earlier := s.candidates
	s.candidates = s.candidates[:0]
	for _, start := range earlier {
		if r.try(start) {
			return start, true
		}
	}
	for last := len(s.held) - HeaderSize; s.scanned <= last; s.scanned++ {
		// No sender writes frames of 64 KiB unless asked to, so a header starts with 0.
		if first := s.held[s.scanned]; (first == 0 || first == Preface[0]) && r.try(s.scanned) {
			return s.scanned, true
		}
	}
	return 0, false
}

func (r *Reader) try(start int) bool {
	s := &r.search
	v := r.judge(start)
	if v == undecided && len(s.candidates) < maxCandidates {
		s.candidates = append(s.candidates, start)
	}
	return v == accepted
}

// judge tells whether start is a boundary, by the signs that the frames from there on are real.
func (r *Reader) judge(start int) verdict {
	data := r.search.held[start:]
	if data[0] != 0 {
		return judgePreface(data)
	}
	c, ok := r.follow(data)
	if !ok {
		return rejected
	}
	atPacket := r.search.startsPacket(start)
	signs := c.frames + c.blocks + count(c.endsPacket) + count(c.familiar) + count(atPacket)
	// Binary protocols are full of zeros and small numbers, so only headers or whole packets prove HTTP/2.
	proves := c.blocks > 0 && (atPacket || signs > enough) || atPacket && c.endsPacket
	if signs >= enough && (proves || r.handler.Confirmed()) {
		return accepted
	}
	if c.seen == maxChain {
		return rejected
	}
	return undecided
}

func count(sign bool) int {
	if sign {
		return 1
	}
	return 0
}

// chain describes the frames that would follow a boundary.
type chain struct {
	seen       int // frame headers
	frames     int // those whose stream fits the others
	blocks     int // whole header blocks; a long one counts twice
	familiar   bool
	endsPacket bool
}

// follow reads a chain from the start of data. It fails where a frame is not what senders write.
func (r *Reader) follow(data []byte) (c chain, ok bool) {
	var first uint32
	for ; len(data) >= HeaderSize && c.seen < maxChain; c.seen++ {
		h := parseHeader(data)
		if !h.usual() || data[5] >= 0x80 {
			return c, h.legal() && (c.frames >= enough || c.blocks > 1) // an extension frame behind good ones
		}
		first = cmp.Or(first, h.stream)
		c.frames += count(h.stream == 0 || h.stream%2 == 1 && Near(h.stream, first))
		c.familiar = c.familiar || h.stream == 0 || r.handler.Familiar(h.stream)
		if data = data[HeaderSize:]; h.length > len(data) {
			break
		}
		if h.kind == typeHeaders {
			if !wellFormed(h, data[:h.length]) {
				return c, false
			}
			if h.has(flagEndHeaders) {
				c.blocks += count(h.length >= shortBlock || h.length > 0 && data[0] > 0x80) + count(h.length >= longBlock)
			}
		}
		data = data[h.length:]
		c.endsPacket = len(data) == 0
	}
	return c, true
}

// Near reports whether two stream IDs could be in use at one time.
func Near(a, b uint32) bool { return max(a, b)-min(a, b) < 1<<12 }

func judgePreface(data []byte) verdict {
	size := min(len(data), len(Preface))
	switch {
	case string(data[:size]) != Preface[:size]:
		return rejected
	case size < len(Preface):
		return undecided
	default:
		return accepted
	}
}

func wellFormed(h header, payload []byte) bool {
	end := len(payload)
	if h.has(flagPadded) {
		end -= int(payload[0])
	}
	return h.prefixSize() < end && hpack.Plausible(payload[h.prefixSize():end], !h.has(flagEndHeaders))
}

func (s *search) startsPacket(offset int) bool {
	i, found := slices.BinarySearchFunc(s.pieces, offset, func(p piece, offset int) int { return p.start - offset })
	return found && (i > 0 || !s.midPacket)
}

// drop passes over the first size bytes.
func (s *search) drop(size int) {
	if size == 0 {
		return
	}
	s.lose(size)
	s.passed = min(s.passed+size, thoroughBytes+1)
	s.held = bytes.Clone(s.held[size:]) // so that the room of a large packet is given back
	s.scanned -= size
	for i := range s.candidates {
		s.candidates[i] -= size
	}
	first := 0
	for i := range s.pieces {
		if s.pieces[i].start -= size; s.pieces[i].start <= 0 {
			first = i
		}
	}
	s.pieces = slices.Delete(s.pieces, 0, first)
	s.midPacket = false
}

// resume reads the held bytes from a boundary on, each with the stamp of its packet.
func (r *Reader) resume(start int) {
	s := r.search
	s.lose(start)
	r.search, r.state, r.unsure, r.doubted = search{}, inHeader, probation, max(s.lost, 1)

	preface := bytes.HasPrefix(s.held[start:], []byte(Preface))
	first := parseHeader(s.held[start:])
	fromStart := preface || first.kind == typeSettings && !first.has(flagAck) && !s.broken && s.lost == 0
	r.handler.Found(fromStart)
	switch {
	case preface:
		r.handler.Preface()
		start += len(Preface)
	case s.lost > 0:
		r.handler.Lost(s.lost)
	}
	if fromStart {
		r.unsure = 0
	}
	r.resuming++
	defer func() { r.resuming-- }()
	for i, p := range s.pieces {
		end := len(s.held)
		if i+1 < len(s.pieces) {
			end = s.pieces[i+1].start
		}
		if end > start {
			r.Feed(s.held[max(p.start, start):end], p.at)
		}
	}
}
