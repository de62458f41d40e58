package engine

import (
	"cmp"
	"time"

	"sbiscope/store"
)

// serviceOrder sorts by what the query names. Of equals, the busiest comes first.
func serviceOrder(query store.ServiceQuery, page store.ServicePage) func(a, b *service) int {
	rank := func(s *service) float64 {
		now, isCount := figure(query.Sort, &s.Figures)
		if s.Before == nil {
			return now
		}
		before, _ := figure(query.Sort, s.Before)
		switch {
		case isCount: // the ranges may differ in length
			return now/secondsOf(page.Range) - before/secondsOf(*page.Before)
		case s.Requests == 0:
			return 0
		default:
			return now - before
		}
	}
	return func(a, b *service) int {
		var order int
		switch query.Sort {
		case "operation":
			order = cmp.Compare(a.Operation, b.Operation)
		case "producer":
			m, n := &a.Producer, &b.Producer
			order = cmp.Or(cmp.Compare(m.Type, n.Type), cmp.Compare(m.Name, n.Name), cmp.Compare(m.ID, n.ID))
		default:
			order = cmp.Compare(rank(b), rank(a))
		}
		if query.Reverse {
			order = -order
		}
		if order != 0 {
			return order
		}
		return cmp.Or(cmp.Compare(b.Requests, a.Requests),
			cmp.Compare(a.Operation, b.Operation), cmp.Compare(a.Producer.ID, b.Producer.ID))
	}
}

func figure(name string, f *store.Figures) (value float64, isCount bool) {
	switch name {
	case "p50":
		return f.P50MS, false
	case "p99":
		return f.P99MS, false
	case "unanswered":
		return float64(f.Unanswered) / float64(max(f.Requests, 1)), false
	case "errors":
		return float64(f.Errors) / float64(max(f.Requests, 1)), false
	case "requests":
		return float64(f.Requests), true
	default:
		return float64(f.Errors + f.Unanswered), true
	}
}

func secondsOf(r store.ServiceRange) float64 { return max(r.Last.Sub(r.First), time.Second).Seconds() }
