package history

import (
	"slices"
	"strings"
	"time"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

const (
	// retryWindow is how soon after a failure the same request counts as its retry. Heartbeats come less often.
	retryWindow = int64(5 * time.Second)
	// maxPending bounds the identical requests that wait for a retry, and maxPlaces a chain of redirects.
	maxPending, maxPlaces = 64, 64
)

// Attempt is a request that failed or was redirected.
type Attempt struct {
	ID          uint64
	Done, Frame int64
	Status      int
	Cause       string
	NoRetry     bool
	// Location and NextRelay are the authorities that a redirect gives in its header and in its body.
	Location, NextRelay string

	client         string // the address of its sender
	stamp          string
	idempotencyKey uint32
	sentTo         Place
	// places lists where the chain was redirected so far. looped tells that it has come back once.
	places []Place
	looped bool
	taken  bool
}

// Place is where a request was sent, and who redirected it there.
type Place struct {
	Node     *network.Ref
	receiver *network.Node
	target   string
	// prefix tells apart the service instances of one host.
	prefix string
	key    uint64
}

// PlaceOf returns the place of a request that node answered.
func PlaceOf(l *tree.Span, node *network.Ref) Place {
	place := Place{Node: node, receiver: l.To, target: l.Authority, key: l.Content(), prefix: l.Prefix()}
	if l.Target != nil {
		place.target, place.prefix = l.Target.Authority, l.Target.Prefix+place.prefix
	}
	return place
}

// Is reports whether two places are the same.
func (p Place) Is(other Place) bool {
	return p.receiver.Same(other.receiver) && p.prefix == other.prefix && p.target == other.target && p.key == other.key
}

func requestKey(l *tree.Span, key uint64) uint64 {
	return xxh3.HashStringSeed(l.UserAgent, xxh3.HashStringSeed(l.Method, key))
}

func (h *History) linkAttempt(r *route.Route, links *Links) {
	root := r.Root
	if !h.attempts.Empty() {
		h.findBefore(r, links)
	}
	if !root.IsRedirect() && root.Status < 400 && !root.Aborted() {
		return
	}
	a := &Attempt{
		ID:     r.First.ID(),
		Done:   root.Done,
		Frame:  root.Exchange.EndFrame,
		Status: root.Status,
		Cause:  root.Cause(),
	}
	a.client, a.stamp, a.sentTo = r.Hops[r.Sender].Ref.Address, root.Stamp, PlaceOf(root, nil)
	a.idempotencyKey = root.IDs.IdempotencyKey()
	a.NoRetry = root.Status >= 400 && root.Response.Flag(sbi.ResponseInfo, "no-retry")
	if links.Redirected {
		a.places, a.looped = links.Before.places, links.Before.looped
		if first := slices.IndexFunc(a.places, a.sentTo.Is); first >= 0 && !a.looped {
			links.Returned, a.looped = a.places[first:], true
		}
	}
	if root.IsRedirect() {
		h.noteRedirect(r, a)
	}
	h.await(requestKey(root, root.Content()), a)
}

func (h *History) noteRedirect(r *route.Route, a *Attempt) {
	root := r.Root
	if len(a.places) < maxPlaces {
		a.places = append(slices.Clip(a.places), PlaceOf(root, r.Hops[r.Origin].Ref))
	}
	location := root.Response.Get("location")
	a.Location, a.NextRelay = sbi.Authority(location), sbi.Authority(root.Problem.NextRelay)
	if a.Location != "" {
		_, location, _ = strings.Cut(location, a.Location)
	}
	key := h.reader.PathKey(sbi.SplitPath(location)) + root.Request.Sum | 1
	if location != "" && key != root.Content() {
		h.await(requestKey(root, key), a)
	}
}

func (h *History) await(key uint64, a *Attempt) {
	pending, _ := h.attempts.Take(key)
	pending = slices.DeleteFunc(pending, func(old *Attempt) bool { return old.taken || old.Done < a.Done-retryWindow })
	if len(pending) >= maxPending {
		pending = slices.Delete(pending, 0, 1)
	}
	h.attempts.Put(key, append(pending, a), a.Done)
}

// findBefore takes the latest attempt that the client can have seen fail before it sent this one.
func (h *History) findBefore(r *route.Route, links *Links) {
	root := r.Root
	pending, _ := h.attempts.Get(requestKey(root, root.Content()))
	for _, a := range slices.Backward(pending) {
		if a.taken || a.client != r.Hops[r.Sender].Ref.Address || r.First.Start < a.Done ||
			r.First.Start-a.Done > retryWindow {
			continue
		}
		// A request keeps its idempotency key each time that it is sent (clause 5.2.8).
		key := root.IDs.IdempotencyKey()
		if key != 0 && a.idempotencyKey != 0 && key != a.idempotencyKey {
			continue
		}
		redirected := a.places != nil && (a.Status == 307 || a.Status == 308)
		if redirected && !a.leadsTo(root) {
			continue
		}
		a.taken, links.Before, links.Redirected = true, a, redirected
		links.SaysRetry = root.Request.Flag(sbi.RequestInfo, "retrans") || (a.stamp != "" && a.stamp == root.Stamp) ||
			(key != 0 && key == a.idempotencyKey)
		return
	}
}

// leadsTo reports whether a request follows the redirect, and is not just the same one sent the same way again.
func (a *Attempt) leadsTo(l *tree.Span) bool {
	place := PlaceOf(l, nil)
	if sbi.SameAuthority(l.Authority, a.NextRelay) ||
		(a.NextRelay == "" && sbi.SameAuthority(place.target, a.Location)) {
		return true
	}
	if !place.Is(a.sentTo) {
		return (a.Location == "" && a.NextRelay == "") || l.Authority == "" ||
			sbi.SameAuthority(l.Authority, a.Location) || sbi.SameAuthority(place.target, a.Location) ||
			l.Request.Flag(sbi.RequestInfo, "redirect") ||
			place.receiver.Is(a.NextRelay) || place.receiver.Is(a.Location)
	}
	return a.NextRelay == "" && sbi.SameAuthority(l.Authority, a.Location)
}
