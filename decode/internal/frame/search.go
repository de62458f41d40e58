package frame

import (
	"bytes"
	"slices"

	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/hpack"
)

const (
	// enough is the number of signs that make a boundary. A plausible header is one
	// sign, which random bytes give about once in ten million tries.
	enough = 3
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
	*s = search{lost: s.lost, broken: true}
}

// scan looks for a boundary, and goes on reading from there once it has one.
func (r *Reader) scan(data []byte, at flow.Stamp) {
	s := &r.search
	if !s.broken && s.lost > thoroughBytes && len(s.held) == 0 && (len(data) < HeaderSize || !startsUsual(data)) {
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
	} else if s.drop(s.scanned); !s.broken && s.lost > thoroughBytes {
		*s = search{lost: s.lost}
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

// judge follows the frames that would begin at start, and counts the signs that they are real.
func (r *Reader) judge(start int) verdict {
	data := r.search.held[start:]
	if data[0] != 0 {
		return judgePreface(data)
	}
	signs, familiar := 0, false
	for frames := 0; len(data) >= HeaderSize && frames < maxChain; frames++ {
		h := parseHeader(data)
		if !h.usual() || data[5] >= 0x80 {
			if signs > enough && h.legal() {
				break // an extension frame behind good ones
			}
			return rejected
		}
		signs++
		familiar = familiar || h.stream == 0 || r.handler.Familiar(h.stream)
		if data = data[HeaderSize:]; h.length > len(data) {
			break
		}
		if h.kind == typeHeaders && h.has(flagEndHeaders) {
			if !wellFormed(h, data[:h.length]) {
				return rejected
			}
			signs++
		}
		if data = data[h.length:]; len(data) == 0 {
			signs++ // it ends with a packet
		}
	}
	if familiar {
		signs++
	}
	if r.search.startsPacket(start) {
		signs++
	} else if !r.handler.Confirmed() {
		signs-- // binary protocols are full of zeros
	}
	if signs >= enough {
		return accepted
	}
	return undecided
}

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
	return h.prefixSize() < end && hpack.Plausible(payload[h.prefixSize():end], false)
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
	s.held = s.held[:copy(s.held, s.held[size:])]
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
	r.search, r.state, r.unsure = search{}, inHeader, probation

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
