package engine

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/rollup"
	"sbiscope/store"
)

// serviceKey names one operation at the node with that ID.
type serviceKey struct{ operation, producer string }

type servicePeriod struct {
	time int64
	serviceKey
}

// serviceSums sums up the traces of one batch by the second or by the minute.
type serviceSums map[servicePeriod]*rollup.Health

func (all serviceSums) at(nanos int64, length time.Duration, key serviceKey) *rollup.Health {
	period := servicePeriod{floor(nanos, length), key}
	health := all[period]
	if health == nil {
		health = &rollup.Health{Latency: rollup.Histogram{}}
		all[period] = health
	}
	return health
}

// sumServices also adds the producers to shown.
func sumServices(batch *store.Batch, shown map[string]*analyze.Node) (seconds, minutes serviceSums) {
	seconds, minutes = serviceSums{}, serviceSums{}
	traces := slices.Concat(batch.Traces, batch.Counted)
	rare := rollup.RareOperations(traces)
	for _, t := range traces {
		operation, producer := rollup.Operation(t), rollup.Producer(t)
		if rare[operation] {
			operation = rollup.OtherOperations
		}
		if producer != nil && shown[producer.ID] == nil {
			shown[producer.ID] = producer
		}
		key := serviceKey{clean(operation), clean(nodeID(producer))}
		seconds.at(stored(t.Start).UnixNano(), time.Second, key).Count(t.Status, rollup.Unanswered(t), t.DurationMS)
	}
	for period, health := range seconds {
		minutes.at(period.time, time.Minute, period.serviceKey).Merge(health)
	}
	return seconds, minutes
}

func serviceTable(batch *store.Batch, name string, all serviceSums) Table {
	type row = servicePeriod
	// The order of the table's key is the fastest to insert.
	f := fillBatch(batch, name, slices.SortedFunc(maps.Keys(all), func(a, b row) int {
		if a.time != b.time {
			return cmp.Compare(a.time, b.time)
		}
		return a.compare(b.serviceKey)
	}))
	column(f, "time", func(r row) time.Time { return at(r.time) })
	column(f, "operation", func(r row) string { return r.operation })
	column(f, "producer", func(r row) string { return r.producer })
	column(f, "requests", func(r row) uint32 { return uint32(all[r].Requests) })
	column(f, "errors", func(r row) uint32 { return uint32(all[r].Errors) })
	column(f, "unanswered", func(r row) uint32 { return uint32(all[r].Unanswered) })
	column(f, "latency_us", func(r row) rollup.Histogram { return all[r].Latency })
	return f.Table
}

func (k serviceKey) compare(other serviceKey) int {
	return cmp.Or(cmp.Compare(k.operation, other.operation), cmp.Compare(k.producer, other.producer))
}
