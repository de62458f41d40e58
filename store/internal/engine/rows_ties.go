package engine

import (
	"maps"
	"slices"
	"time"

	"sbiscope/internal/rollup"
	"sbiscope/internal/sbi"
	"sbiscope/store"
)

// tie says that a SUCI or a GPSI belongs to a SUPI.
type tie struct{ other, subscriber string }

// tieTable holds each tie of a batch once, with the start of the latest trace that shows it.
func tieTable(batch *store.Batch, traces []traceRow) Table {
	var auths rollup.Authentications
	latest := map[tie]time.Time{}
	for _, t := range traces {
		begunFor := ""
		if t.Service == rollup.AuthService && len(t.Route) > 0 {
			begunFor = auths.Follow(t.Trace)
		}
		if sbi.KindOf(t.Subscriber) != sbi.SUPI {
			continue
		}
		for _, other := range append(rollup.OtherIDs(t.Trace), begunFor) {
			_, _, _, isClear := sbi.ClearIMSI(other) // it names its SUPI itself
			if isClear || !rollup.IsOtherID(other) {
				continue
			}
			key := tie{clean(other), clean(t.Subscriber)}
			if t.start.After(latest[key]) {
				latest[key] = t.start
			}
		}
	}
	f := fillBatch(batch, "ties", slices.Collect(maps.Keys(latest)))
	column(f, "start", func(t tie) time.Time { return latest[t] })
	column(f, "other_id", func(t tie) string { return t.other })
	column(f, "subscriber", func(t tie) string { return t.subscriber })
	return f.Table
}
