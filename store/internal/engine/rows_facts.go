package engine

import (
	"maps"
	"slices"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/summary"
	"sbiscope/store"
)

// factSums holds the sums of facts by the time at which their period begins.
type factSums map[int64]*summary.Sums

func (all factSums) at(nanos int64, length time.Duration) *summary.Sums {
	key := floor(nanos, length)
	if all[key] == nil {
		all[key] = new(summary.Sums)
	}
	return all[key]
}

type factRow struct {
	time int64
	*summary.Sum
}

// rows are in the order of the tables' key, in which they are the fastest to insert.
func (all factSums) rows() (rows []factRow) {
	for _, begin := range slices.Sorted(maps.Keys(all)) {
		for _, sum := range all[begin].Sorted() {
			rows = append(rows, factRow{begin, sum})
		}
	}
	return rows
}

// batchFacts is the facts of a batch, summed by the second and by the minute.
type batchFacts struct{ seconds, minutes []factRow }

func sumFacts(batch *store.Batch) batchFacts {
	seconds, minutes := factSums{}, factSums{}
	for _, t := range slices.Concat(batch.Traces, batch.Counted, batch.Connections) {
		if len(t.Facts) > 0 {
			start := stored(t.Start).UnixNano()
			countFacts(seconds.at(start, time.Second), t.Facts, start)
		}
	}
	rows := seconds.rows()
	for _, row := range rows {
		minutes.at(row.time, time.Minute).Add(row.Key, row.Tally)
	}
	return batchFacts{rows, minutes.rows()}
}

// countFacts counts facts under the keys that the columns hold, so that no two rows of a batch replace each other.
func countFacts(sums *summary.Sums, facts []summary.Fact, start int64) {
	for _, f := range facts {
		f.Incident, f.Node, f.About, f.Next = clean(f.Incident), clean(f.Node), clean(f.About), clean(f.Next)
		sums.Add(f.Key, summary.Once(start, f.Frame))
	}
}

// addNodes adds to shown the nodes that no link has: the ends of connections, and those that facts name, such as pods.
func (b batchFacts) addNodes(batch *store.Batch, shown map[string]*analyze.Node) {
	wanted := map[string]bool{}
	want := func(id string) string {
		if id != "" && shown[id] == nil {
			wanted[id] = true
		}
		return id
	}
	for _, row := range b.minutes {
		row.WithNodes(want)
	}
	for _, c := range batch.Connections {
		for _, n := range c.Route {
			want(nodeID(n))
		}
	}
	offer := func(nodes ...*analyze.Node) {
		for _, n := range nodes {
			for ; n != nil; n = n.Pool {
				if wanted[n.ID] {
					shown[n.ID] = n
					delete(wanted, n.ID)
				}
			}
		}
	}
	for _, t := range slices.Concat(batch.Connections, batch.Traces, batch.Counted) {
		if len(wanted) == 0 {
			return
		}
		offer(t.Route...)
		offer(t.Originator)
		for i := range t.Legs {
			offer(t.Legs[i].From, t.Legs[i].To)
		}
		for i := range t.Findings {
			offer(t.Findings[i].Node)
		}
	}
}

func factTable(batch *store.Batch, name string, rows []factRow) Table {
	f := fillBatch(batch, name, rows)
	column(f, "time", func(r factRow) time.Time { return at(r.time) })
	column(f, "kind", func(r factRow) uint16 { return uint16(r.Kind) })
	column(f, "incident", func(r factRow) string { return r.Incident })
	column(f, "node", func(r factRow) string { return r.Node })
	column(f, "about", func(r factRow) string { return r.About })
	column(f, "next", func(r factRow) string { return r.Next })
	column(f, "seen", func(r factRow) uint32 { return uint32(r.Count) })
	column(f, "first_start", func(r factRow) time.Time { return at(r.First) })
	column(f, "last_start", func(r factRow) time.Time { return at(r.Last) })
	column(f, "frame", func(r factRow) int64 { return r.Frame })
	return f.Table
}
