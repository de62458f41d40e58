package loop

import (
	"slices"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

// Verdict is a loop that a request made.
type Verdict struct {
	// Route is the branch with the loop, which a relay may have given up for another.
	Route *route.Route
	// Ring lists the relays, from the one that was reached twice to the one that sent back. It is empty where only a
	// rejection with MSG_LOOP_DETECTED shows the loop.
	Ring []route.Hop
	// First and Again are the places in the route of the relay's first two visits. Visits counts them all.
	First, Again, Visits int
	// Closer sent the request back. Its Node is nil where the capture does not show who did.
	Closer route.Hop
	Doubts Doubts
	// Stranger is a leg of the ring from an address that may be that of a relay which no tap saw, or nil.
	Stranger *tree.Span
}

// Doubts is the set of things about a loop that the capture leaves open. Only a loop with none is certain.
type Doubts uint8

// The doubts.
const (
	// RingMayBeLonger tells that relays may lie in the ring that nothing shows.
	RingMayBeLonger Doubts = 1 << iota
	// EntryUnseen tells that the request may have entered the ring at another relay, and so another closed it.
	EntryUnseen
	// Inferred tells that the loop rests on header fields that were concluded.
	Inferred
)

// Find returns the first loop on the route that answered or, failing that, on one that a relay gave up.
func Find(r *route.Route) (Verdict, bool) {
	if v, found := findOn(r); found {
		return v, true
	}
	for _, s := range r.Legs {
		if s.Hop < 0 && s.FirstChild == nil && (s.Looped || s.Cause() == sbi.CauseLoop) {
			if v, found := findOn(r.Through(s)); found {
				return v, true
			}
		}
	}
	return Verdict{}, false
}

func findOn(r *route.Route) (Verdict, bool) {
	// A route without a ring is short, and one with a ring shows it early.
	for again := 1; again < len(r.Hops); again++ {
		first := again - 1
		for first >= 0 && !sameRelay(r, &r.Hops[first], &r.Hops[again]) {
			first--
		}
		// A client may get its own request to relay. A relay that signed Via may just have replaced User-Agent.
		if first < 0 || (first == 0 && r.Hops[0].Name == "") {
			continue
		}
		v := Verdict{Route: r, First: first, Again: again, Visits: 1}
		for i := again; i < len(r.Hops); i++ {
			if sameRelay(r, &r.Hops[first], &r.Hops[i]) {
				v.Visits++
			}
		}
		if v.isLoop() {
			v.describe()
			return v, true
		}
	}
	if r.Origin >= 0 && r.OriginLeg.Cause() == sbi.CauseLoop {
		return rejection(r), true
	}
	return Verdict{}, false
}

// sameRelay reports whether two hops are one relay or pool. Of the names in Via, only an SCP's or a SEPP's own counts,
// and only while no two relays go by it.
func sameRelay(r *route.Route, a, b *route.Hop) bool {
	if a.Name != "" && a.Name == b.Name && (a.Leg == nil || b.Leg == nil) {
		_, shared := r.View.Bearer(a.Name, r.Root.Start)
		return !shared
	}
	identified := func(h *route.Hop) bool { return h.Leg != nil || h.Name != "" || h.Sent }
	return a.Node.Same(b.Node) && identified(a) && identified(b)
}

// isLoop tells a loop from the other ways in which a route has one relay twice.
func (v *Verdict) isLoop() bool {
	r := v.Route
	a, b, leaf := &r.Hops[v.First], &r.Hops[v.Again], r.Branch[len(r.Branch)-1]
	served, rejected := r.Root.Delivered(), r.Root.StoppedByDefence() || leaf.StoppedByDefence()
	if a.Leg != nil && b.Leg != nil && a.Node.At == b.Node.At {
		// A gateway in front of several nodes is passed once for each of them.
		sameAuthority := a.Leg.Authority != "" && a.Leg.Authority == b.Leg.Authority
		return !served || v.Visits > 2 || (sameAuthority && !a.Doubtful && !b.Doubtful)
	}
	switch {
	case rejected:
		return true
	case v.Again == r.Origin && b.Leg == nil && b.Node != nil && b.Node.Main.IsPool && !b.Node.Main.IsCalled(b.Name):
		return false // only Server names it, and a wrong link may have given the pool that pod's name
	case v.crossesBorderOnce(): // each PLMN may have a relay of that name
		return false
	case v.Again == v.First+1: // relays in a row may share a name, and one may write its entry twice or use two ports
		return !served && v.Visits > 2 || (!served && b.Leg == nil && v.Again == len(r.Hops)-1 && a.Leg == nil)
	case a.Leg != nil && b.Leg != nil:
		return !served
	case served && (a.Doubtful || b.Doubtful || a.Name != b.Name || a.Name == ""):
		return false
	}
	// The join has tested only the rings of which it saw both visits.
	return v.Visits > 2 || !slices.ContainsFunc(r.Hops[v.First+1:min(v.Again+2, len(r.Hops))], func(h route.Hop) bool {
		entry := h.Entry()
		return entry != nil && entry.Parent != nil && !entry.Tie.IsFirm() && len(entry.ViaSince(entry.Parent)) == 0
	})
}

// crossesBorderOnce reports whether the request went from SEPP to SEPP an odd number of times between the visits.
func (v *Verdict) crossesBorderOnce() (odd bool) {
	hops := v.Route.Hops[v.First : v.Again+1]
	for i := 1; i < len(hops); i++ {
		if hops[i-1].Ref.Type == sbi.SEPP && hops[i].Ref.Type == sbi.SEPP {
			odd = !odd
		}
	}
	return odd
}

// describe fills in the ring, its closer and the doubts.
func (v *Verdict) describe() {
	r := v.Route
	v.weighLinks()
	v.weighNames()
	v.weighEntry()
	v.Ring, v.Closer = slices.Clone(r.Hops[v.First:v.Again]), r.Hops[v.Again-1]
	if again := r.Hops[v.Again]; v.First == 0 || (v.Ring[0].Ref.Inferred && !again.Ref.Inferred) {
		v.Ring[0] = again
	}
}

// minCertainVisits is more returns to one relay than chance can line up.
const minCertainVisits = 5

// weighLinks notes each step up to the return in which a relay may hide.
func (v *Verdict) weighLinks() {
	r := v.Route
	ring := r.Hops[v.First : v.Again+1]
	for i := 1; i <= v.Again; i++ {
		h, doubt := &r.Hops[i], RingMayBeLonger
		if i <= v.First {
			doubt = EntryUnseen
		}
		if h.Doubtful {
			v.Doubts |= Inferred
		}
		if h.Leg != nil && h.Ref.Name == "" && !h.Entry().Request.AllKnown { // its :authority might show a pool
			v.Doubts |= EntryUnseen
		}
		entry := h.Entry()
		if h.Sent && !isCounted(h.Evidence) {
			entry = h.Evidence
		}
		switch {
		case h.Node == nil || v.onlyServerShows(i):
			v.Doubts |= doubt
		case entry == nil || entry.Parent == nil || v.hidesNoRelay(entry):
		default:
			v.Doubts |= doubt
			if entry.Direct && i > v.First && !entry.Ends.From.IsLocalhost() &&
				entry.Ends.From != entry.Parent.To.At.Host() {
				v.Stranger = entry
			}
		}
	}
	if v.Again == v.First+1 && ring[0].Leg == nil && !r.Root.StoppedByDefence() && v.Visits < minCertainVisits {
		v.Doubts |= Inferred
	}
}

// onlyServerShows reports whether a hop made the error beyond the last leg, with nothing to count the relays between.
func (v *Verdict) onlyServerShows(hop int) bool {
	r := v.Route
	if hop != r.Origin || r.Hops[hop].Shown() != r.OriginLeg || r.Hops[hop].Leg != nil {
		return false
	}
	last := r.OriginLeg
	return len(last.Response.Via) == 0 && (last.Cause() != sbi.CauseHops || last.Hops < 0)
}

// hidesNoRelay reports whether every relay between a leg and its parent is on the route.
func (v *Verdict) hidesNoRelay(s *tree.Span) bool {
	p := s.Parent
	if s.Tie == tree.ByVia && s.Request.AllKnown {
		return s.Hops < 0 || p.Hops < 0 || p.Hops-s.Hops <= max(len(s.ViaSince(p)), 1)
	}
	switch {
	case !s.Direct || s.Ends.HidesSender() || s.Request.Message == nil:
		return false
	case s.Ends.From.IsLocalhost():
		// A tap on localhost sees every relay of the host, but a filter may have left out all but one.
		return v.Again > v.First+1 && (v.Visits >= minCertainVisits || s.Ends.OwnerProven)
	case s.Ends.From == p.To.At.Host():
		return s.Tie != tree.ByTiming || v.Visits >= minCertainVisits
	default:
		// Traffic alone can't tell a pod from an unseen relay behind the pool. Via or a sidecar can, and so can
		// a hop count, unless the relay fails to lower it and has only that one address to show for a pool.
		shown := s.Ends.PodSigns || (isCounted(s) && p.To.IsPool) || (s.Ends.Listener != nil && s.Ends.Listener.IsPod())
		return shown && s.Tie.IsFirm()
	}
}

// isCounted reports whether the hop count went down between a leg and its parent, and so tells how many SCPs it passed.
func isCounted(s *tree.Span) bool {
	return s.Parent != nil && s.Hops >= 0 && s.Hops < s.Parent.Hops && !s.Request.HopsInferred &&
		!s.Parent.Request.HopsInferred
}

// weighNames doubts a ring with a relay that only its name shows, where pods have names of their own. That relay may
// be a pod of another one on the way, which the request then reached twice before.
func (v *Verdict) weighNames() {
	hops := v.Route.Hops
	unplaced := func(h route.Hop) bool { return h.Name != "" && !h.Node.Listens() }
	isPodName := func(h route.Hop) bool { return h.Name != "" && h.Node.Listens() && !h.Node.Main.IsCalled(h.Name) }
	if v.Again-min(v.First, 1) > 2 && slices.ContainsFunc(hops[:v.Again], unplaced) &&
		slices.ContainsFunc(hops, isPodName) {
		v.Doubts |= EntryUnseen
	}
	for i, a := range hops[:v.Again] {
		mayBeOnePool := func(b route.Hop) bool {
			alike := (a.Ref.Name != "" && a.Ref.Name == b.Ref.Name) || (unplaced(a) && sbi.AreReplicas(a.Name, b.Name))
			return alike && !a.Node.Same(b.Node)
		}
		if slices.ContainsFunc(hops[i+1:v.Again], mayBeOnePool) {
			v.Doubts |= EntryUnseen
		}
	}
}

// weighEntry notes whether earlier laps may be missing, and starts the ring at the first sender where that is in it.
func (v *Verdict) weighEntry() {
	r := v.Route
	if len(r.Root.Request.Via) > 0 {
		v.weighEntryByVia()
		return
	}
	root, sender, closer := r.Root, &r.Hops[0], &r.Hops[v.Again-1]
	sentByRing := slices.ContainsFunc(r.Hops[v.First:v.Again+1], func(h route.Hop) bool {
		entry := h.Entry()
		sameAddress := entry != nil && entry != root && entry.Ends.From == root.Ends.From
		return sameAddress || h.Node.Same(sender.Node) || h.Node.Same(root.Ends.Owner)
	})
	// A sender that may relay, from an address on which it does not listen, may be a pod of a relay in the ring.
	unplaced := (root.Ends.CarriesRelayed() || root.Ends.AddressRelays) && !root.Ends.Listener.Same(sender.Node)
	mayHaveVia := !root.Request.AllKnown && (root.Ends.Listener == nil || !root.Ends.Listener.IsProducer())
	if sentByRing || mayHaveVia || root.Ends.HidesSender() || (unplaced && !v.showsEveryPool()) {
		v.Doubts |= EntryUnseen
	}
	closing := r.Hops[v.Again].Entry()
	sentByCloser := closer.Node.Same(sender.Node) || (closing != nil && closing.Conn == root.Conn)
	if v.First == 1 && v.Again > 2 && sentByCloser {
		v.First, v.Again = 0, v.Again-1
	}
}

// showsEveryPool reports whether each relay of the ring is known to send from its own address alone.
func (v *Verdict) showsEveryPool() bool {
	mayHavePods := func(h route.Hop) bool { return h.Node == nil || !h.Node.Main.AtHome }
	return !slices.ContainsFunc(v.Route.Hops[v.First:v.Again], mayHavePods)
}

// weighEntryByVia trusts the Via of the first leg, unless a relay drops entries.
func (v *Verdict) weighEntryByVia() {
	r := v.Route
	if !r.Root.Request.AllRead || slices.ContainsFunc(r.Hops[:v.Again], dropsVia) {
		v.Doubts |= EntryUnseen
	}
	for _, s := range r.Branch[1:] {
		if s.LostVia(s.Parent) {
			v.Doubts |= EntryUnseen
		}
	}
}

func dropsVia(h route.Hop) bool { return h.Node != nil && h.Node.Main.Rewrites&leg.Via != 0 }

// rejection takes an SCP's word for a loop whose ring the capture does not show.
func rejection(r *route.Route) Verdict {
	v := Verdict{
		Route:  r,
		First:  r.Origin,
		Again:  r.Origin,
		Closer: route.Hop{Ref: route.Unseen()},
		Doubts: RingMayBeLonger,
	}
	rejecter, before := &r.Hops[r.Origin], &r.Hops[r.Origin-1]
	// Without Via, any number of relays may lie before one that no tap saw.
	adjacent := rejecter.Leg != nil || len(r.OriginLeg.Response.Via) > 0
	if adjacent && before.Node != nil && (r.Origin > 1 || before.Node.Main.IsRelay()) {
		v.Closer = *before
		entry := rejecter.Entry()
		if !r.OriginLikely && entry != nil && entry.Tie.IsFirm() && entry.Request.AllKnown &&
			r.OriginLeg.Response.AllKnown {
			v.Doubts = 0
		}
	}
	return v
}

// Cycle lists the nodes of the ring.
func (v *Verdict) Cycle() []*network.Ref {
	var cycle []*network.Ref
	for _, h := range v.Ring {
		cycle = append(cycle, h.Ref)
	}
	return cycle
}
