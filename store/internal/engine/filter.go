package engine

import (
	"context"
	"maps"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/store"
)

// filter gives the conditions on "traces" for all of a query but its scope and its cursor.
func (s *sqlStore) filter(ctx context.Context, q *SQL, query store.Query, p span) ([]string, error) {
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
	// An ID is found by its index, where any other text takes a scan.
	if id := strings.ToLower(query.Text); len(id) == idLength {
		if found, err := s.find(ctx, id, p); err != nil {
			return nil, err
		} else if len(found) > 0 {
			where, query.Text = append(where, "id = "+q.Value(clean(id))), ""
		}
	}
	if query.Node == "" && query.Originator == "" && query.Text == "" {
		return where, nil
	}

	r, err := s.roster(ctx, clean(query.Source))
	if node := clean(query.Node); node != "" {
		// The column also holds addresses, since a client may send from another than its own.
		where = append(where, AnyOf([]string{q.HasAny(q, "nodes", []string{node}), q.Names(q, Passed, r.groups(named(node)))}))
	}
	if query.Originator != "" {
		where = append(where, q.Names(q, Originator, r.groups(named(clean(query.Originator)))))
	}
	if text := clean(query.Text); text != "" {
		lower := strings.ToLower(text)
		passed := q.Names(q, Passed, r.groups(func(n *analyze.NodeInfo) bool {
			return strings.Contains(strings.ToLower(n.Name), lower) || strings.Contains(n.Address, lower)
		}))
		where = append(where, AnyOf([]string{passed, q.Contains(q, "cause", text), q.Contains(q, "subscriber", text), q.Contains(q, "path", text)}))
	}
	return where, err
}

const idLength = 16

func named(key string) func(*analyze.NodeInfo) bool {
	return func(n *analyze.NodeInfo) bool {
		return n.ID == key || slices.Contains(n.Aliases, key) ||
			strings.EqualFold(n.Address, key) || strings.EqualFold(n.Name, key) || strings.EqualFold(n.Type, key)
	}
}

// NodeColumn is a column of "traces" with IDs of nodes.
type NodeColumn string

// The columns that filters look for nodes in.
const (
	Passed     NodeColumn = "nodes" // a list
	Originator NodeColumn = "originator"
)

// Group is the sources in which the nodes that a filter means have the same IDs.
type Group struct{ Sources, IDs []string }

func (r roster) groups(matches func(*analyze.NodeInfo) bool) []Group {
	sources := map[string][]string{}
	for source, nodes := range r {
		var ids []string
		for i := range nodes.infos {
			if info := &nodes.infos[i]; matches(info) {
				for _, id := range append([]string{info.ID}, info.Aliases...) {
					ids = append(ids, clean(id))
				}
			}
		}
		if slices.Sort(ids); len(ids) > 0 {
			key := strings.Join(ids, "\x00")
			sources[key] = append(sources[key], source)
		}
	}
	var groups []Group
	for _, key := range slices.Sorted(maps.Keys(sources)) {
		groups = append(groups, Group{sources[key], strings.Split(key, "\x00")})
	}
	return groups
}

// EachGroup is a Dialect.Names with one condition for each group, which is fastest where they are few.
func EachGroup(q *SQL, column NodeColumn, groups []Group) string {
	conditions := make([]string, len(groups))
	for i, group := range groups {
		conditions[i] = "(" + q.In("source", q.Value(group.Sources)) + " AND "
		if column == Passed {
			conditions[i] += q.HasAny(q, string(column), group.IDs) + ")"
		} else {
			conditions[i] += q.In(string(column), q.Value(group.IDs)) + ")"
		}
	}
	return AnyOf(conditions)
}
