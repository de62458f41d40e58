package engine

import (
	"context"
	"maps"
	"math"
	"slices"
	"strconv"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/summary"
)

// maxFacts bounds the different facts that one statement reads, at about 100 MB. The latest are kept.
const maxFacts = 1 << 18

// sourceFacts holds the sums of each source, under the node IDs of its traces.
type sourceFacts map[string]*summary.Sums

func (all sourceFacts) of(source string) *summary.Sums {
	if all[source] == nil {
		all[source] = new(summary.Sums)
	}
	return all[source]
}

// steps is the condition for the facts of relays that passed a request on.
func steps() string {
	var kinds []string
	for k := range summary.Kind(math.MaxUint8) {
		if k.IsStep() {
			kinds = append(kinds, "kind = "+strconv.Itoa(int(k)))
		}
	}
	return AnyOf(kinds)
}

// addSeconds adds the facts that meet a condition in a span of whole seconds: its whole minutes from the coarser table.
func (s *snapshot) addSeconds(ctx context.Context, all sourceFacts, where string, p span) error {
	minutes, ends := p.split(time.Minute)
	if err := s.addFacts(ctx, all, "facts_1m", where, minutes); err != nil {
		return err
	}
	return s.addFacts(ctx, all, "facts_1s", where, ends...)
}

func (s *snapshot) addFacts(ctx context.Context, all sourceFacts, table, where string, spans ...span) error {
	if s.outdated || allEmpty(spans) {
		return nil
	}
	var (
		source string
		row    summary.Sum
	)
	q := s.sql()
	const key = "source, kind, incident, node, about, next"
	query := "SELECT " + key + ", sum(seen), " + q.Nanos("min(first_start)") + ", " + q.Nanos("max(last_start)") +
		" AS latest, " + q.Earliest("frame", "first_start") + " FROM " + q.Table(table) +
		" WHERE " + where + " AND " + q.within("time", spans...) +
		" GROUP BY " + key + " ORDER BY latest DESC LIMIT " + strconv.Itoa(maxFacts)
	return q.each(ctx, query, func() error {
		all.of(source).Add(row.Key, row.Tally)
		return nil
	}, &source, &row.Kind, &row.Incident, &row.Node, &row.About, &row.Next,
		&row.Count, &row.First, &row.Last, &row.Frame)
}

// addExactFacts adds the facts about incidents in spans of less than a second, which only the traces know.
func (s *snapshot) addExactFacts(ctx context.Context, all sourceFacts, keep func(summary.Key) bool, ends []span) error {
	if s.outdated || allEmpty(ends) {
		return nil
	}
	var found int64
	q := s.sql()
	query := "SELECT count(*) FROM " + q.Unmerged("facts_1s") + " WHERE incident != '' AND " +
		q.within("time", wholeSeconds(ends)...)
	if err := q.each(ctx, query, nil, &found); err != nil || found == 0 {
		return err
	}
	add := func(p place, t *analyze.Trace) {
		exact := slices.DeleteFunc(t.Facts, func(f summary.Fact) bool { return f.Incident == "" || !keep(f.Key) })
		countFacts(all.of(p.source), exact, p.start)
	}
	if err := s.readSpans(ctx, "traces", ends, add); err != nil {
		return err
	}
	return s.readSpans(ctx, "connections", ends, add)
}

// wholeSeconds widens the spans that are not empty.
func wholeSeconds(spans []span) (seconds []span) {
	for _, p := range spans {
		if !p.empty() {
			seconds = append(seconds, p.widened(time.Second))
		}
	}
	return seconds
}

// mergeFacts adds up the sums of all sources, each under its own latest node IDs, and gives the nodes that they name.
func (s *snapshot) mergeFacts(ctx context.Context, all sourceFacts) (*summary.Sums, analyze.Directory, error) {
	sums := new(summary.Sums)
	if len(all) == 0 {
		return sums, analyze.Directory{}, nil
	}
	r, err := s.roster(ctx, slices.Collect(maps.Keys(all))...)
	if err != nil {
		return nil, analyze.Directory{}, err
	}
	for source, own := range all {
		latest := func(id string) string { return r.latestID(source, id) }
		for _, sum := range own.Sorted() {
			sums.Add(sum.WithNodes(latest), sum.Tally)
		}
	}
	byID, err := s.merged(ctx, r)
	nodes := make([]analyze.NodeInfo, 0, len(byID))
	for _, info := range byID {
		nodes = append(nodes, analyze.NodeInfo{Node: info.Node}) // an alias holds only in its own source
	}
	return sums, analyze.NewDirectory(nodes), err
}
