// Package depend links a request to those that its producer made in order to answer it. It works on small records of
// finished traces, since these links cross the keys by which legs are joined.
package depend

import (
	"cmp"
	"slices"
	"strings"

	"sbiscope/analyze/internal/bounded"
	"sbiscope/analyze/internal/discovery"
	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/pace"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

const (
	// maxTroubled is how many of the latest failed or long requests are tried for one leg.
	maxTroubled = 1024
)

// Record is what is kept of a request.
type Record struct {
	ID uint64
	// Done is leg.Never where its end was not seen.
	Start, Done int64
	Status      int
	Failed      bool
	// Cause is the incident that it suffered from, or 0.
	Cause uint64
	// Delay and Empty are no faults by themselves, and become one where another request fails for them.
	Delay *pace.Delay
	Empty *discovery.Empty
	// Finish is set while its diagnosis waits, and runs that now.
	Finish func()

	client       *network.Node // may be nil
	signed       sbi.Identity
	content      uint64
	anyone, used bool
}

// Need is a request that the producer behind a leg made for it.
type Need struct {
	*Record
	For *tree.Span
}

// Index holds the latest records. Its zero value is empty.
type Index struct {
	latest latest
	// troubled lists those that failed, took long or found no producer.
	troubled bounded.Recent[*Record]
}

// Add records a request about that subscriber, which may be "". empty is set where it is a discovery that found nobody.
// It returns the record of a troubled request, and nil for one that can explain no failure.
func (x *Index) Add(r *route.Route, subscriber string, empty *discovery.Empty) *Record {
	root := r.Root
	failed := root.Status >= 400 || root.Aborted()
	troubled := failed || empty != nil || (root.Done != leg.Never && root.Done-r.First.Start >= pace.MinDelay)
	if subscriber == "" && !troubled {
		return nil
	}
	record := Record{
		ID: r.First.ID(), Start: r.First.Start, Done: root.Done, Status: root.Status, Failed: failed, Empty: empty,
		client: r.Hops[0].Node, signed: r.Reader.Product(root.UserAgent), content: root.Content(),
		anyone: subscriber == "",
	}
	if record.signed.Type == "" && !sbi.IsRelay(r.Hops[0].Ref.Type) { // a relay may have had it from where no tap sees
		record.signed.Type = r.Hops[0].Ref.Type
	}
	var kept *Record
	if troubled {
		kept = new(Record)
		*kept = record
		x.troubled.Add(kept)
	}
	if subscriber != "" {
		x.latest.add(subscriber, &record, kept)
	}
	return kept
}

// Link adds to needs the requests that left the producers of a route while it waited for them, and are about its
// subscriber. For a route that failed it adds a producer's failed requests about nobody too, such as its discoveries.
func (x *Index) Link(r *route.Route, subscriber string, needs []Need) []Need {
	for _, l := range r.Legs {
		if l.FirstChild != nil || l.Done == leg.Never || l.Request.Message == nil {
			continue
		}
		for e := range x.latest.since(subscriber, l.Start) {
			if record := e.record(); record.fits(l) && record.isFromProducerOf(l) {
				record.used, needs = true, append(needs, Need{e.keep(), l})
			}
		}
		if !l.To.IsRelay() {
			needs = x.LinkTroubled(l, subscriber, needs)
		}
	}
	if len(needs) > 1 {
		slices.SortFunc(needs, func(a, b Need) int { return cmp.Or(cmp.Compare(a.Start, b.Start), cmp.Compare(a.ID, b.ID)) })
	}
	return needs
}

// LinkTroubled adds to needs the request of the receiver of a leg that made it fail the leg, where no subscriber ties
// the two or tells them apart.
func (x *Index) LinkTroubled(l *tree.Span, subscriber string, needs []Need) []Need {
	explains := func(n Need) bool { return n.For == l && n.spoils(l) }
	if (l.Status < 400 && !l.Aborted()) || slices.ContainsFunc(needs, explains) {
		return needs
	}
	// A producer asks by SUPI for a subscriber who came with a SUCI.
	unknown := subscriber == "" || strings.HasPrefix(subscriber, "suci-")
	for record := range x.sentDuring(l) {
		if (record.anyone || (unknown && !l.To.IsRelay())) && record.spoils(l) && record.fits(l) {
			record.used = true
			return append(needs, Need{record, l})
		}
	}
	return needs
}

// spoils reports whether the request can be why a leg failed. Only an empty discovery leads to a client error.
func (r *Record) spoils(l *tree.Span) bool {
	return r.Empty != nil || (r.Failed && (l.Status >= 500 || l.Aborted())) || r.UsedUp(l)
}

// UsedUp reports whether the request took most of the time of a leg that timed out.
func (r *Record) UsedUp(l *tree.Span) bool {
	return (l.TimedOut() || l.GivenUp() != nil) && 2*(min(r.Done, l.Done)-r.Start) >= l.Done-l.Start
}

// fits reports whether the record's time allows it to be for the leg. A producer that answers has had its own answers,
// unless it gave up.
func (r *Record) fits(l *tree.Span) bool {
	if r.used || r.Start <= l.Start || r.Start >= l.Done || (r.content != 0 && r.content == l.Content()) {
		return false
	}
	return r.Done <= l.Done || r.Done == leg.Never || !l.Succeeded()
}

// isFromProducerOf reports whether the record's client may be the producer that a leg was for. An NF often sends from
// another address than it listens on, or lies where no tap sees, so its type is enough unless something contradicts it.
func (r *Record) isFromProducerOf(l *tree.Span) bool {
	producer := sbi.ServiceType(l.Resource.Service)
	if !l.To.IsRelay() && !l.AddressesRelay() {
		if r.isFrom(l.To) {
			return true
		}
		if r.isFromOtherThan(l.To) {
			return false
		}
		producer = l.To.Ref.Type
	}
	// Where a type is not known, two failures for one subscriber at one time are no coincidence either.
	return mayBeOne(r.signed.Type, producer) && ((r.signed.Type != "" && producer != "") || (r.Failed && !l.Succeeded()))
}

func (r *Record) isFromOtherThan(n *network.Node) bool {
	if instance := n.Instance(); instance != "" && sbi.IsUUID(r.signed.Name) {
		return !strings.EqualFold(instance, r.signed.Name)
	}
	return r.client != nil && r.client.Listens() && !r.client.Main.IsRelay()
}

func (r *Record) isFrom(n *network.Node) bool {
	if r.client.Same(n) {
		return true
	}
	return r.client != nil && mayBeOne(r.signed.Type, n.Ref.Type) && r.client.At.Host() == n.At.Host()
}

func mayBeOne(a, b string) bool { return a == b || a == "" || b == "" }

// sentDuring yields the troubled requests that the receiver of a leg began while the leg was open, the latest first.
func (x *Index) sentDuring(l *tree.Span) func(func(*Record) bool) {
	return func(yield func(*Record) bool) {
		for _, r := range slices.Backward(x.troubled[max(len(x.troubled)-maxTroubled, 0):]) {
			if r.Done < l.Start-pace.MinDelay { // records come nearly in the order in which they end
				return
			}
			if r.Start > l.Start && r.Start < l.Done && r.isFrom(l.To) && !yield(r) {
				return
			}
		}
	}
}

// Waited returns how long the receiver of a leg may have waited for requests of its own. Damage to the capture hides
// subscribers, so any long request of the node counts.
func (x *Index) Waited(l *tree.Span, needs []Need) (linked int64) {
	for _, need := range needs {
		if need.For == l {
			linked += min(need.Done, l.Done) - need.Start
		}
	}
	if l.Done-l.Start-linked < pace.MinDelay {
		return linked
	}
	longest := linked
	for record := range x.sentDuring(l) {
		longest = max(longest, min(record.Done, l.Done)-record.Start)
	}
	return longest
}

// Troubled returns the record of a request that failed, took long or found no producer, or nil.
func (x *Index) Troubled(id uint64) *Record {
	for _, r := range slices.Backward(x.troubled[max(len(x.troubled)-maxTroubled, 0):]) {
		if r.ID == id {
			return r
		}
	}
	return nil
}
