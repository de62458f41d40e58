// Package history links a trace to those shortly before it: retries, redirects, and what an SCP asked the NRF.
// Traces must come in about the order in which they end.
package history

import (
	"encoding/binary"
	"encoding/hex"
	"time"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/route"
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
	// Refusal is the connection that the error's originator could not make.
	Refusal *Refusal
}

// History remembers recent traces.
type History struct {
	reader   *leg.Reader
	attempts aging[uint64, []*Attempt]
	ongoing  aging[uint64, uint64]
	grants   aging[string, *Grant]
	calls    recent[*Call]
	refusals recent[*Refusal]
}

// New returns an empty History.
func New(reader *leg.Reader) *History {
	h := &History{reader: reader}
	h.attempts.life, h.ongoing.life, h.grants.life = retryWindow, int64(time.Minute), int64(time.Hour)
	return h
}

// Add records a trace and sets links to its ties with earlier ones.
func (h *History) Add(r *route.Route, links *Links) {
	*links = Links{Calls: links.Calls[:0]}
	root := r.Root
	if root.Request.Message == nil {
		return
	}
	if root.Key != 0 {
		links.Continues, _ = h.ongoing.take(root.Key)
		h.linkAttempt(r, links)
	}
	if root.Ongoing {
		h.ongoing.put(root.Key, root.ID(), root.Start)
	}
	h.linkCalls(r, links)
	h.noteCall(r, links)
	h.linkRefusal(r, links)
}

// Continues reports whether a request is the later part of a loop that was cut in parts.
func (h *History) Continues(root *leg.Leg) bool {
	_, ok := h.ongoing.get(root.Key)
	return ok
}

// FormatID spells a trace's or an incident's ID.
func FormatID(id uint64) string {
	var raw [8]byte
	binary.BigEndian.PutUint64(raw[:], id)
	return hex.EncodeToString(raw[:])
}
