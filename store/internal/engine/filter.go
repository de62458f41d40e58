package engine

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/rollup"
	"sbiscope/internal/words"
	"sbiscope/store"
)

// filter gives the conditions on "traces" for all of a query but its scope and its cursor.
func (s *snapshot) filter(ctx context.Context, q *SQL, query store.Query, p span) ([]string, error) {
	var where []string
	for _, equal := range [][2]string{{"cause", query.Cause}, {"service", query.Service}, {"subscriber", query.Subscriber}} {
		if equal[1] != "" {
			where = append(where, equal[0]+" = "+q.Value(clean(equal[1])))
		}
	}
	for _, member := range [][2]string{{"findings", query.Finding}, {"incidents", query.Incident}} {
		if member[1] != "" {
			where = append(where, q.HasAny(q, member[0], []string{clean(member[1])}))
		}
	}
	if query.Status != nil {
		where = append(where, "status BETWEEN "+q.Value(int64(query.Status[0]))+" AND "+q.Value(int64(query.Status[1])))
	}
	if query.Operation == rollup.UnknownOperation {
		where = append(where, "operation = ''")
	} else if query.Operation != "" {
		where = append(where, "operation = "+q.Value(clean(query.Operation)))
	}
	if query.MinDuration > 0 {
		where = append(where, "round(duration_ms * 1000000) >= "+q.Value(int64(query.MinDuration)))
	}
	if query.Producer != "" && s.outdated {
		return []string{"0"}, nil
	}
	words := strings.Fields(clean(query.Text))
	if query.Node+query.Originator+query.Producer+query.LinkFrom+query.LinkTo == "" && len(words) == 0 {
		return where, nil
	}

	r, err := s.roster(ctx, p.source)
	if err != nil {
		return nil, err
	}
	if node := clean(query.Node); node != "" {
		// The column also holds addresses, since a client may send from another than its own.
		where = append(where, AnyOf([]string{q.HasAny(q, "nodes", []string{node}), q.Names(q, Passed, r.groups(named(node)))}))
	}
	if query.Originator != "" {
		where = append(where, q.Names(q, Originator, r.groups(named(clean(query.Originator)))))
	}
	if query.Producer != "" {
		where = append(where, q.Names(q, Producer, r.meant(clean(query.Producer))))
	}
	if query.LinkFrom != "" || query.LinkTo != "" {
		links, err := s.linksBetween(ctx, p, r.end(clean(query.LinkFrom)), r.end(clean(query.LinkTo)))
		if err != nil {
			return nil, err
		}
		where = append(where, q.Names(q, Crossed, links))
	}
	matches, err := s.search(ctx, q, words, r, p)
	return append(where, matches...), err
}

func named(key string) func(*analyze.NodeInfo) bool {
	return func(n *analyze.NodeInfo) bool {
		return n.ID == key || slices.Contains(n.Aliases, key) ||
			strings.EqualFold(n.Address, key) || strings.EqualFold(n.Name, key) || strings.EqualFold(cmp.Or(n.Type, words.Untyped), key)
	}
}

// NodeColumn is a column of "traces" with IDs of nodes, or of links.
type NodeColumn string

// The columns that filters look for nodes in.
const (
	Passed     NodeColumn = "nodes" // a list
	Crossed    NodeColumn = "links" // a list
	Originator NodeColumn = "originator"
	Producer   NodeColumn = "producer"
)

// IsList reports whether the column holds several IDs.
func (c NodeColumn) IsList() bool { return c == Passed || c == Crossed }

// Group is the sources in which the nodes that a filter means have the same IDs.
type Group struct{ Sources, IDs []string }

func (r roster) groups(matches func(*analyze.NodeInfo) bool) []Group {
	ids := map[string][]string{}
	for source, nodes := range r {
		for i := range nodes.infos {
			if info := &nodes.infos[i]; matches(info) {
				for _, id := range append([]string{info.ID}, info.Aliases...) {
					ids[source] = append(ids[source], clean(id))
				}
			}
		}
	}
	return grouped(ids)
}

// grouped puts together the sources that have the same IDs.
func grouped(bySource map[string][]string) []Group {
	sources := map[string][]string{}
	for source, ids := range bySource {
		slices.Sort(ids)
		key := strings.Join(ids, "\x00")
		sources[key] = append(sources[key], source)
	}
	var groups []Group
	for _, key := range slices.Sorted(maps.Keys(sources)) {
		groups = append(groups, Group{sources[key], strings.Split(key, "\x00")})
	}
	return groups
}

// Pairs lists each source of the groups with each of its IDs.
func Pairs(groups []Group, pair func(source, id string) string) (pairs []string) {
	for _, group := range groups {
		for _, source := range group.Sources {
			for _, id := range group.IDs {
				pairs = append(pairs, pair(source, id))
			}
		}
	}
	return pairs
}

// maxGroups and maxGroupItems keep a search of a dozen words below the engines' limits on the values of a query.
const maxGroups, maxGroupItems = 16, 500

// Few reports whether the groups are small enough for EachGroup.
func Few(groups []Group) bool {
	items := 0
	for _, group := range groups {
		items += len(group.IDs) + len(group.Sources)
	}
	return len(groups) <= maxGroups && items <= maxGroupItems
}

// EachGroup is a Dialect.Names with one condition for each group, which is fastest where they are few.
func EachGroup(q *SQL, column NodeColumn, groups []Group) string {
	conditions := make([]string, len(groups))
	for i, group := range groups {
		conditions[i] = "(" + q.In("source", q.Value(group.Sources)) + " AND "
		if column.IsList() {
			conditions[i] += q.HasAny(q, string(column), group.IDs) + ")"
		} else {
			conditions[i] += q.In(string(column), q.Value(group.IDs)) + ")"
		}
	}
	return AnyOf(conditions)
}
