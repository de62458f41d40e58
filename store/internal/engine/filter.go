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
	passes := func(keys []string) string { return q.HasAny(q, "nodes", keys) }
	if node := clean(query.Node); node != "" {
		// The column also holds addresses, since a client may send from another than its own.
		where = append(where, AnyOf(r.conditions(q, named(node), passes, node)))
	}
	if query.Originator != "" {
		made := func(keys []string) string { return q.In("originator", q.Value(keys)) }
		where = append(where, AnyOf(r.conditions(q, named(clean(query.Originator)), made, "")))
	}
	if text := clean(query.Text); text != "" {
		lower := strings.ToLower(text)
		found := r.conditions(q, func(n *analyze.NodeInfo) bool {
			return strings.Contains(strings.ToLower(n.Name), lower) || strings.Contains(n.Address, lower)
		}, passes, "")
		where = append(where, AnyOf(append(found, q.Contains(q, "cause", text), q.Contains(q, "subscriber", text), q.Contains(q, "path", text))))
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

// conditions gives one condition for each group of sources in which the same IDs
// belong to matching nodes. The key also, unless empty, counts in every source.
func (r roster) conditions(q *SQL, matches func(*analyze.NodeInfo) bool, has func(keys []string) string, also string) []string {
	groups := map[string][]string{}
	for source, nodes := range r {
		var keys []string
		for i := range nodes.infos {
			if info := &nodes.infos[i]; matches(info) {
				keys = append(append(keys, info.ID), info.Aliases...)
			}
		}
		if keys = slices.DeleteFunc(keys, func(key string) bool { return key == also }); len(keys) > 0 {
			for i := range keys {
				keys[i] = clean(keys[i])
			}
			slices.Sort(keys)
			group := strings.Join(keys, "\x00")
			groups[group] = append(groups[group], source)
		}
	}
	var conditions []string
	if also != "" {
		conditions = append(conditions, has([]string{also}))
	}
	for _, group := range slices.Sorted(maps.Keys(groups)) {
		conditions = append(conditions, "("+q.In("source", q.Value(groups[group]))+" AND "+has(strings.Split(group, "\x00"))+")")
	}
	return conditions
}
