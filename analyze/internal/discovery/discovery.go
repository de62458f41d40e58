// Package discovery notices when an NRF finds no producer.
package discovery

import (
	"bytes"
	"net/url"
	"strings"
	"time"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze/internal/bounded"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

const (
	// foundLife outlasts the time for which consumers keep a result.
	foundLife = int64(24 * time.Hour)
	// askedLife is how long a question counts as asked again. A look for an optional peer comes less often.
	askedLife = int64(time.Minute)
)

// Empty is a discovery that found nobody.
type Empty struct {
	NRF *network.Ref
	// NFType is what was asked for, or "".
	NFType string
	Frame  int64
	// FoundIn is the frame in which the same question last had an answer, or 0.
	FoundIn int64
	// Asked counts how often in a row this consumer has asked so in vain.
	Asked int
}

// Log remembers the answers to each question. Its zero value is ready for use.
type Log struct {
	found bounded.Map[uint64, int64]
	asked bounded.Map[uint64, int]
}

// Add takes a request, and returns what is known of it where it is a discovery that found nobody.
func (g *Log) Add(r *route.Route) *Empty {
	root := r.Root
	if root.Status != 200 || root.Response.Sum == 0 || !isSearch(root) {
		return nil
	}
	g.found.Life, g.asked.Life = foundLife, askedLife
	question, consumer := root.PathKey, xxh3.HashStringSeed(r.Hops[0].Ref.ID, root.PathKey)
	if root.Response.BodyCut || !sbi.NamesNobody(root.Response.Body) {
		g.found.Put(question, root.Response.Frame, root.Start)
		g.asked.Take(consumer)
		return nil
	}
	if !sbi.JSON(root.Response.Body).IsObject() {
		return nil
	}
	query, _ := url.ParseQuery(root.Resource.Query) // the parameters that can be read are enough
	empty := &Empty{NFType: query.Get("target-nf-type"), Frame: root.Response.Frame}
	empty.NRF = r.Hops[len(r.Hops)-1].Ref
	if last := r.Hops[len(r.Hops)-1].Node; last != nil && last.IsRelay() {
		empty.NRF = &network.Ref{Type: sbi.NRF, Inferred: true}
	}
	if question == 0 {
		return empty
	}
	empty.FoundIn, _ = g.found.Get(question)
	empty.Asked, _ = g.asked.Get(consumer)
	empty.Asked++
	g.asked.Put(consumer, empty.Asked, root.Start)
	return empty
}

// isSearch reports whether a request is a discovery: by its path or, where that is not known, by its result.
func isSearch(l *tree.Span) bool {
	if l.Path == "" {
		return l.Method == "GET" && bytes.Contains(l.Response.Body, []byte(`"nfInstances"`))
	}
	return l.Resource.Service == sbi.ServiceDiscovery && strings.Contains(l.Resource.Query, "target-nf-type=")
}
