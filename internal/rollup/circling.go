package rollup

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
)

const (
	mostRings, mostCircling = 20, 100_000
	// longestCircle is longer than the pipeline waits for an answer. storeDelay covers the way of an ended trace into a store.
	longestCircle, storeDelay = 2 * time.Minute, 5 * time.Second
)

// Circling keeps the loops in progress: those of the requests that have not reached a store,
// where one that is never answered arrives a minute late. The zero value is ready, and safe for concurrent use.
type Circling struct {
	mu       sync.Mutex
	rings    map[string]analyze.Incident
	requests map[string]circler // by trace
}

type circler struct {
	incident     string
	start, until time.Time
}

// Begin takes a trace that has been seen to loop.
func (c *Circling) Begin(t *analyze.Trace) {
	at := slices.IndexFunc(t.Findings, func(f analyze.Finding) bool { return kind.Loop.Is(f.Kind) })
	if at < 0 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.rings == nil {
		c.rings, c.requests = map[string]analyze.Incident{}, map[string]circler{}
	}
	f := &t.Findings[at]
	before, known := c.rings[f.Incident]
	if (known && len(c.requests) < mostCircling) || (!known && len(c.rings) < mostRings) {
		ring := analyze.NewIncident(t, f) // the latest knows most about its nodes
		if ring.Culprit == nil && before.Culprit != nil {
			ring.Culprit, ring.Evidence = before.Culprit, before.Evidence
		}
		c.rings[f.Incident] = ring
		c.requests[t.ID] = circler{f.Incident, t.Start, time.Now().Add(longestCircle)}
	}
}

// End takes any trace that is over.
func (c *Circling) End(t *analyze.Trace) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if request, ok := c.requests[t.ID]; ok {
		request.until = time.Now().Add(storeDelay)
		c.requests[t.ID] = request
	}
}

// Incidents lists the loops, the largest first. They have no examples, and count neither subscribers nor messages.
func (c *Circling) Incidents() []analyze.Incident {
	c.mu.Lock()
	defer c.mu.Unlock()
	now, counted := time.Now(), map[string]analyze.Incident{}
	maps.DeleteFunc(c.requests, func(_ string, request circler) bool { return now.After(request.until) })
	for _, request := range c.requests {
		in, ok := counted[request.incident]
		if !ok {
			in = c.rings[request.incident]
			in.Examples, in.First, in.Last = []string{}, request.start, request.start
		}
		if in.Requests++; request.start.Before(in.First) {
			in.First = request.start
		} else if request.start.After(in.Last) {
			in.Last = request.start
		}
		counted[in.ID] = in
	}
	maps.DeleteFunc(c.rings, func(id string, _ analyze.Incident) bool { return counted[id].Requests == 0 })
	return slices.SortedFunc(maps.Values(counted), func(a, b analyze.Incident) int {
		return cmp.Or(cmp.Compare(b.Requests, a.Requests), cmp.Compare(a.ID, b.ID))
	})
}
