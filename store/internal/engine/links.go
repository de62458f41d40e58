package engine

import (
	"context"
	"slices"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/rollup"
)

func linkID(from, to string) string { return clean(from + " > " + to) }

// linkIDs remembers the IDs of links, since the traces of a batch cross few.
type linkIDs map[rollup.Ends]string

// of lists the links in which the topology counts a trace.
func (known linkIDs) of(t *analyze.Trace) []string {
	ids := make([]string, 0, min(len(t.Legs), 8))
	for hop := range rollup.Hops(t) {
		ends := rollup.Ends{From: hop.From.ID, To: hop.To.ID}
		if known[ends] == "" {
			known[ends] = linkID(ends.From, ends.To)
		}
		ids = addOnce(ids, known[ends])
	}
	return ids
}

// linkEnd reports whether the node with an ID or alias is one that a filter means.
type linkEnd func(source, id string) bool

// meant finds the nodes for a key. A client's ID may be an address that others share, so an ID means its node alone.
func (r roster) meant(key string) []Group {
	groups := r.groups(func(n *analyze.NodeInfo) bool { return n.ID == key || slices.Contains(n.Aliases, key) })
	if len(groups) == 0 {
		return r.groups(named(key))
	}
	return groups
}

// end matches any node for an empty key.
func (r roster) end(key string) linkEnd {
	meant := map[[2]string]bool{}
	for _, group := range r.meant(key) {
		for _, source := range group.Sources {
			for _, id := range group.IDs {
				meant[[2]string{source, id}] = true
			}
		}
	}
	return func(source, id string) bool { return key == "" || meant[[2]string{source, id}] }
}

// linksBetween finds the links with those ends that carried traffic in the span.
func (s *snapshot) linksBetween(ctx context.Context, p span, from, to linkEnd) ([]Group, error) {
	var (
		source string
		ends   rollup.Ends
		ids    = map[string][]string{}
	)
	q := s.sql()
	query := "SELECT DISTINCT source, from_node, to_node FROM " + q.Unmerged("links_1m") + " WHERE " + q.within("time", p.widened(time.Minute))
	err := q.each(ctx, query, func() error {
		if from(source, ends.From) && to(source, ends.To) {
			ids[source] = append(ids[source], linkID(ends.From, ends.To))
		}
		return nil
	}, &source, &ends.From, &ends.To)
	return grouped(ids), err
}
