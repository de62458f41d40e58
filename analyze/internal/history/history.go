// Package history links a trace to those shortly before it: retries, redirects, and what an SCP asked the NRF.
// Traces must come in about the order in which they end.
package history

import (
	"encoding/binary"
	"encoding/hex"
	"time"

	"sbiscope/analyze/internal/bounded"
	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/tree"
)

// Links is what ties one trace to others.
type Links struct {
	// Before is the attempt that this one retries or, with Redirected, follows.
	Before     *Attempt
	Redirected bool
	// SaysRetry tells that the request itself shows that it is Before's again.
	SaysRetry bool
	// Returned is the ring of redirects that this trace is the first to close.
	Returned []Place
	// Continues is the ID of the trace that holds the earlier laps of this one's loop, or 0.
	Continues uint64

	// Calls lists what relays asked the NRF for this request.
	Calls []LinkedCall
	// Regranted is, for an SCP's token request, the still valid token that it got earlier.
	Regranted *Grant
	// Crossings lists the legs that go from one PLMN to another, and not to or from a SEPP.
	Crossings []Crossing
}

// History remembers recent traces.
type History struct {
	reader   *leg.Reader
	attempts bounded.Map[uint64, []*Attempt]
	ongoing  bounded.Map[uint64, uint64]
	grants   bounded.Map[string, *Grant]
	calls    bounded.Recent[*Call]
	borders  bounded.Map[plmnPair, Border]
}

// New returns an empty History.
func New(reader *leg.Reader) *History {
	h := &History{reader: reader}
	h.attempts.Life, h.ongoing.Life, h.grants.Life = retryWindow, int64(time.Minute), int64(time.Hour)
	h.borders.Life = borderLife
	return h
}

// Add records a trace and sets links to its ties with earlier ones. ongoing tells that it is a part of a loop
// that goes on.
func (h *History) Add(r *route.Route, ongoing bool, links *Links) {
	*links = Links{Calls: links.Calls[:0]}
	root := r.Root
	if root.Request.Message == nil {
		return
	}
	if root.Content() != 0 {
		links.Continues, _ = h.ongoing.Take(root.Content())
		h.linkAttempt(r, links)
	}
	if ongoing {
		h.ongoing.Put(root.Content(), r.First.ID(), root.Start)
	}
	h.linkCalls(r, links)
	h.noteCall(r, links)
	h.linkCrossings(r, links)
}

// Continues reports whether a request is the later part of a loop that was cut in parts.
func (h *History) Continues(root *tree.Span) bool {
	_, ok := h.ongoing.Get(root.Content())
	return ok
}

// FormatID spells a trace's or an incident's ID.
func FormatID(id uint64) string {
	var raw [8]byte
	binary.BigEndian.PutUint64(raw[:], id)
	return hex.EncodeToString(raw[:])
}
