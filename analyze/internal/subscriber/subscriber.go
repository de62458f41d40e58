// Package subscriber finds whom a request is about.
package subscriber

import (
	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

// Follower finds the subscriber of each request. Its zero value is ready for use.
type Follower struct{}

// Of returns the subscriber of a request, unmasked, or "". Requests must come in about the order in which they end.
func (f *Follower) Of(r *route.Route) string { return named(r.Asked()) }

func named(l *tree.Span) string {
	id := sbi.SubscriberIn(l.Path)
	if id == "" && l.Request.Has&leg.HasCorrelation != 0 {
		id = sbi.SubscriberIn(l.Request.Get(sbi.CorrelationInfo))
	}
	if id == "" && l.Request.Has&leg.HasDiscovery != 0 {
		id = l.Request.Get(sbi.DiscoveryPrefix + "supi")
	}
	if id == "" && l.Request.Message != nil {
		id = sbi.SubscriberInBody(l.Request.Body)
	}
	return id
}
