package decode

import (
	"sbiscope/decode/internal/frame"
	"sbiscope/decode/internal/hpack"
)

const (
	// minChange is the smallest frame that can add to an HPACK table.
	minChange = frame.HeaderSize + 2
	// maxSuspects is the most open streams for which a hole is explained one by one.
	maxSuspects = 256
)

// losses is what a direction knows about the frames that it may have missed.
type losses struct {
	count    uint32 // the holes that had room for a frame
	lastLoss int64  // when the last of them was found
	blocks   int64  // the header blocks that were read
	hole     hole
	// untracked is the last time at which a message was going on out of sight, or 0.
	untracked int64
	// These tell that the side has sent header blocks other than one for each
	// message: trailers, or informational responses and promises.
	usesTrailers, usesExtras bool
}

// risk tells whether a hole may have changed the HPACK table.
type risk uint8

const (
	noRisk   risk = iota
	unlikely      // only through a kind of header block that this side has never sent
	likely
)

// hole sums up the holes since the last header block. The next one completes the evidence.
type hole struct {
	open bool
	risk risk
	// unanswered is the one stream whose response may have been in the hole, or 0.
	unanswered uint32
}

func (h *hole) raise(to risk) { h.risk = max(h.risk, to) }

func (d *direction) loseTrack() { d.untracked = max(d.conn.decoder.now, 1) }

func (d *direction) hasUntracked() bool {
	decoder := d.conn.decoder
	return d.untracked != 0 && decoder.now-d.untracked < int64(decoder.config.StreamTimeout)
}

// blind reports whether the side has sent bytes that have not been read.
func (d *direction) blind() bool { return d.stuck() || d.conn.session.tcp.Behind(d.side) }

// stuck is blind for the bytes that TCP has handed on.
func (d *direction) stuck() bool { return d.reader.Blind() || d.conn.session.unread(d.side) }

// Lost implements frame.Handler.
func (d *direction) Lost(room int) {
	if room < frame.HeaderSize {
		return
	}
	d.lastLoss = d.conn.decoder.now
	if d.count++; room < minChange {
		return
	}
	c := d.conn
	if d.hole.open = true; !c.hasClient || room == frame.Unbounded || len(c.streams) > maxSuspects {
		d.hole.raise(likely)
		return
	}
	d.weighBodies(int64(room))
	if d.role() == response {
		d.weighResponses()
	}
}

// weighBodies asks whether the hole may have held trailers or a promise of a message in progress.
func (d *direction) weighBodies(room int64) {
	r, possible := d.role(), d.hasUntracked()
	inProgress, explained := false, false
	for _, st := range d.conn.streams {
		if st.parts[r].state != receiving {
			continue
		}
		m := st.message(r)
		left := contentLength(m) - m.BodySize
		if left < 0 || m.BodyLost || st.parts[r].suspect || st.parts[r].losses != d.count-1 {
			left = 0
		} else if left > 0 {
			left += frame.HeaderSize
		}
		// Trailers come only after the whole of the content.
		possible = possible || room >= left+minChange
		inProgress, explained = true, explained || room == left
	}
	promise := r == response && inProgress && !explained
	switch {
	case possible && d.usesTrailers, (promise || possible) && d.usesExtras:
		d.hole.raise(likely)
	case possible || promise || inProgress && d.usesExtras:
		d.hole.raise(unlikely)
	}
}

// weighResponses asks whether the hole may have held the headers of a response.
func (d *direction) weighResponses() {
	client := d.peer()
	if d.hasUntracked() || client.hasUntracked() || client.hole.open || client.stuck() || d.conn.session.tcp.Overtaken(client.side) {
		d.hole.raise(likely)
		return
	}
	for id, st := range d.conn.streams {
		if st.parts[response].state != awaited {
			continue
		}
		if d.usesExtras || d.hole.unanswered != 0 && d.hole.unanswered != id {
			d.hole.raise(likely)
		}
		d.hole.unanswered = id
		d.hole.raise(unlikely) // it may have had a 1xx
	}
}

// judgeHole decides, before the first header block after a hole, whether the table still stands.
func (d *direction) judgeHole(next *frame.Block) {
	c := d.conn
	if c.session.tcp.Renumbered && d.lastStream != 0 && next.Stream > d.lastStream+2 { // a filter has left out requests
		d.Lost(frame.Unbounded)
		d.peer().Lost(frame.Unbounded)
	}
	h := d.hole
	if !h.open {
		return
	}
	d.hole = hole{}
	mayBeTrailers := next.EndStream && !hpack.HasPseudo(next.Bytes)
	switch {
	case h.risk == likely:
	case d.role() == request && (d.lastStream == 0 || next.Stream != d.lastStream+2 || mayBeTrailers):
		h.raise(likely) // a request may have been in the hole
	case h.unanswered != 0 && (next.Stream != h.unanswered || d.strayBody == next.Stream || mayBeTrailers && d.usesTrailers):
		h.raise(likely)
	}
	switch h.risk {
	case likely:
		d.hpack.Forget()
		d.loseTrack()
	case unlikely:
		d.hpack.Doubt()
	case noRisk:
	}
}
