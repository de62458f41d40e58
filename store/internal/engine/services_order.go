package engine

import (
	"cmp"
	"time"

	"sbiscope/store"
)

// serviceOrder sorts by what the query names. Of equals, the busiest comes first.
func serviceOrder(query store.ServiceQuery, page store.ServicePage) func(a, b *service) int {
	rank := func(s *service) float64 {
		switch {
		case s.Before == nil && query.Sort == "requests":
			return float64(s.Requests)
		case s.Before == nil:
			return figure(query.Sort, &s.Figures)
		case query.Sort == "requests": // the ranges may differ in length
			return float64(s.Requests)/secondsOf(page.Range) - float64(s.Before.Requests)/secondsOf(*page.Before)
		case s.Requests == 0:
			return 0
		default:
			return figure(query.Sort, &s.Figures) - figure(query.Sort, s.Before)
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

func figure(name string, f *store.Figures) float64 {
	switch name {
	case "p50":
		return f.P50MS
	case "p99":
		return f.P99MS
	case "unanswered":
		return float64(f.Unanswered) / float64(max(f.Requests, 1))
	default:
		return float64(f.Errors) / float64(max(f.Requests, 1))
	}
}

func secondsOf(r store.ServiceRange) float64 { return max(r.Last.Sub(r.First), time.Second).Seconds() }
