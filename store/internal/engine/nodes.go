package engine

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"sbiscope/analyze"
	"sbiscope/internal/rollup"
	"sbiscope/store"
)

// nodeTable holds what the batch tells about nodes. A node that only its traces
// show gets version 0, which stands until the source tells more.
func nodeTable(batch *store.Batch, shown map[string]*analyze.Node) (Table, error) {
	type row struct {
		*analyze.NodeInfo
		version int64
		json    []byte
	}
	var rows []row
	for i := range batch.Nodes {
		rows = append(rows, row{NodeInfo: &batch.Nodes[i], version: int64(batch.Seq) + 1})
		delete(shown, batch.Nodes[i].ID)
	}
	for _, n := range shown {
		rows = append(rows, row{NodeInfo: &analyze.NodeInfo{Node: *n}})
	}
	for i := range rows {
		var err error
		if rows[i].json, err = json.Marshal(rows[i].NodeInfo); err != nil {
			return Table{}, fmt.Errorf("node %s: %w", rows[i].ID, err)
		}
	}
	f := fill("nodes", rows)
	text(f, "source", func(row) string { return batch.Source })
	text(f, "id", func(r row) string { return r.ID })
	column(f, "version", func(r row) int64 { return r.version })
	text(f, "label", func(r row) string { return r.String() })
	text(f, "name", func(r row) string { return r.Name })
	text(f, "type", func(r row) string { return r.Type })
	text(f, "address", func(r row) string { return r.Address })
	column(f, "aliases", func(r row) (aliases []string) {
		for _, alias := range r.Aliases {
			aliases = addOnce(aliases, alias)
		}
		return aliases
	})
	column(f, "info", func(r row) string { return string(r.json) })
	return f.Table, nil
}

// roster is what each source knows about its nodes. Sources are kept apart,
// since one address may be an AMF in one capture and an NRF in the next.
type roster map[string]*sourceNodes

type sourceNodes struct {
	infos     []analyze.NodeInfo
	directory analyze.Directory
}

func (r roster) directory(source string) analyze.Directory {
	if r[source] == nil {
		return analyze.Directory{}
	}
	return r[source].directory
}

func (r roster) latestID(source, id string) string {
	return cmp.Or(nodeID(r.directory(source).Lookup(id)), id)
}

// roster reads the nodes of those sources, or of all where none is named.
func (s *snapshot) roster(ctx context.Context, sources ...string) (roster, error) {
	q := s.sql()
	query := "SELECT source, info FROM " + q.Table("nodes") + " WHERE " + q.visible()
	sources = slices.Compact(slices.Sorted(slices.Values(sources)))
	if len(sources) > 0 && sources[0] != "" {
		query += " AND " + q.among("source", sources)
	}
	var (
		source  string
		data    []byte
		r       = roster{}
		claimed = map[[2]string]bool{}
	)
	// The newest word on an ID stands, be it as a node's own or as an alias.
	claim := func(id string) (taken bool) {
		taken, claimed[[2]string{source, id}] = claimed[[2]string{source, id}], true
		return taken
	}
	err := q.each(ctx, query+" ORDER BY version DESC, length(aliases) DESC, id", func() error {
		var info analyze.NodeInfo
		if err := json.Unmarshal(data, &info); err != nil {
			return fmt.Errorf("a node of source %s: %w", source, err)
		}
		if !claim(info.ID) {
			info.Aliases = slices.DeleteFunc(info.Aliases, claim)
			r[source] = cmp.Or(r[source], &sourceNodes{})
			r[source].infos = append(r[source].infos, info)
		}
		return nil
	}, &source, &data)
	for _, nodes := range r {
		nodes.directory = analyze.NewDirectory(nodes.infos)
	}
	return r, err
}

// merged gives one entry for each ID: that of the source which knows most, and of equals the newest.
func (s *snapshot) merged(ctx context.Context, r roster) (map[string]analyze.NodeInfo, error) {
	order := slices.Sorted(maps.Keys(r))
	if len(order) > 1 {
		sources, err := s.Sources(ctx)
		if err != nil {
			return nil, err
		}
		age := make(map[string]int, len(sources))
		for i := range sources {
			age[s.copies.key(sources[i].ID)] = i
		}
		slices.SortStableFunc(order, func(a, b string) int { return cmp.Compare(age[a], age[b]) })
	}
	known := func(n analyze.Node) int { return 2*min(len(n.Name), 1) + min(len(n.Type), 1) }
	nodes := map[string]analyze.NodeInfo{}
	for _, source := range order {
		for _, info := range r[source].infos {
			if other, ok := nodes[info.ID]; !ok || known(info.Node) > known(other.Node) {
				nodes[info.ID] = info
			}
		}
	}
	return nodes, nil
}

func (s *snapshot) Nodes(ctx context.Context, scope store.Scope) ([]analyze.NodeInfo, error) {
	p, err := s.span(ctx, scope)
	if err != nil {
		return nil, err
	}
	var (
		r      roster
		active map[string]bool
	)
	if p.allTime() {
		r, err = s.roster(ctx, p.source)
	} else {
		active, r, err = s.activeNodes(ctx, p)
	}
	if err != nil {
		return nil, err
	}
	all, err := s.merged(ctx, r)
	nodes := []analyze.NodeInfo{}
	for _, id := range slices.Sorted(maps.Keys(all)) {
		if !rollup.IsPlaceholder(id) && (p.allTime() || active[id]) {
			nodes = append(nodes, all[id])
		}
	}
	return nodes, err
}

// activeNodes finds the ends of the links and of the failed connections in a span, and the roster of their sources.
func (s *snapshot) activeNodes(ctx context.Context, p span) (map[string]bool, roster, error) {
	graph, r, err := s.graph(ctx, p, false)
	if err != nil {
		return nil, nil, err
	}
	active := map[string]bool{}
	for id := range graph.Nodes {
		active[id] = true
	}
	if s.outdated {
		return active, r, nil
	}
	var source, client, server string
	ends, q := map[string][]string{}, s.sql()
	query := "SELECT DISTINCT source, client, server FROM " + q.Unmerged("connections") +
		" WHERE " + q.within("start", p)
	err = q.each(ctx, query, func() error {
		ends[source] = append(ends[source], client, server)
		return nil
	}, &source, &client, &server)
	if err != nil || len(ends) == 0 {
		return active, r, err
	}
	r, err = s.roster(ctx, slices.AppendSeq(slices.Collect(maps.Keys(ends)), maps.Keys(r))...)
	for source, ids := range ends {
		for _, id := range ids {
			active[r.latestID(source, id)] = true
		}
	}
	return active, r, err
}
