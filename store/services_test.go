package store_test

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/internal/rollup"
	"sbiscope/store"
)

func (s *subject) services(query store.ServiceQuery) store.ServicePage {
	s.Helper()
	page, err := s.Services(s.Context(), query)
	s.check(err)
	return page
}

func isUnanswered(t *analyze.Trace) bool {
	return t.Status == 0 && t.Legs[len(t.Legs)-1].Outcome == decode.Reset
}

// checkServices takes the traces that the scope counts.
func (s *subject) checkServices(scope store.Scope, traces []*analyze.Trace) {
	s.Helper()
	type key struct {
		operation string
		producer  analyze.Node
	}
	page := s.services(store.ServiceQuery{Scope: scope, Limit: 1000})
	want, got, latencies := map[key]store.Figures{}, map[key]store.Figures{}, map[key][]float64{}
	step := time.Duration(page.Range.StepMS) * time.Millisecond
	for _, t := range traces {
		k := key{cmp.Or(t.Operation, "unknown"), *t.Route[len(t.Route)-1]}
		f := want[k]
		if f.Trend == nil {
			f.Trend = make([]store.Step, page.Range.Last.Sub(page.Range.TrendFrom)/step+1)
		}
		f.Requests++
		f.Errors += one(t.Status >= 400)
		f.Unanswered += one(isUnanswered(t))
		f.Trend[t.Start.Sub(page.Range.TrendFrom)/step].Requests++
		f.Trend[t.Start.Sub(page.Range.TrendFrom)/step].Failed += one(t.Status >= 400 || isUnanswered(t))
		want[k] = f
		if t.Status != 0 {
			latencies[k] = append(latencies[k], t.DurationMS)
		}
	}
	for _, service := range page.Services {
		k, f := key{service.Operation, service.Producer}, service.Figures
		for q, got := range map[float64]float64{0.5: f.P50MS, 0.99: f.P99MS} {
			want := quantile(latencies[k], q)
			if math.Abs(got-want) > 0.04*want || rollup.BucketStart(got) > want {
				s.Errorf("%v: quantile %v of %v is %v, want %v", scope, q, k, got, want)
			}
		}
		f.P50MS, f.P99MS = 0, 0
		got[k] = f
	}
	s.equal(fmt.Sprint("services in ", scope), got, want)
	s.equal("the number of services", page.Total, len(want))
}

func operations(page store.ServicePage) (names []string) {
	for _, service := range page.Services {
		names = append(names, service.Operation)
	}
	return names
}

func testServices(s *subject) {
	s.open()
	var traces []*analyze.Trace
	add := func(operation string, at time.Duration, count, status int, ms float64, producer *analyze.Node) {
		for range count {
			t := through(len(traces), epoch.Add(at), status, amf, producer)
			t.Operation, t.DurationMS = operation, ms
			traces = append(traces, t)
		}
	}
	add("GET /a", 0, 9, 200, 50, udm)
	add("GET /a", time.Hour, 5, 500, 40, udm)
	add("GET /b", 0, 2, 200, 1, smf)
	add("GET /b", time.Hour, 2, 200, 30, smf)
	add("GET /gone", 0, 1, 404, 5, pcf)
	s.write(batches("a", 7, traces)...)
	s.checkServices(store.Scope{}, traces)

	split := epoch.Add(time.Minute)
	after, before := store.Scope{From: split}, &store.Scope{To: split}
	for _, c := range []struct {
		query store.ServiceQuery
		want  []string
	}{
		{store.ServiceQuery{}, []string{"GET /a", "GET /gone", "GET /b"}},
		{store.ServiceQuery{Sort: "errors"}, []string{"GET /gone", "GET /a", "GET /b"}},
		{store.ServiceQuery{Sort: "requests", Reverse: true}, []string{"GET /gone", "GET /b", "GET /a"}},
		{store.ServiceQuery{Sort: "p50"}, []string{"GET /a", "GET /gone", "GET /b"}},
		{store.ServiceQuery{Sort: "producer"}, []string{"GET /gone", "GET /b", "GET /a"}},
		{store.ServiceQuery{Sort: "operation", Limit: 1, Cursor: "1"}, []string{"GET /b"}},
		{store.ServiceQuery{Text: "get Udm1"}, []string{"GET /a"}},
		{store.ServiceQuery{Cursor: "9"}, nil},
		{store.ServiceQuery{Scope: after, Before: before, Sort: "p99"}, []string{"GET /b", "GET /gone", "GET /a"}},
	} {
		s.equal(fmt.Sprintf("%+v", c.query), operations(s.services(c.query)), c.want)
	}
	first := s.services(store.ServiceQuery{Scope: after, Before: before, Limit: 1})
	a := first.Services[0]
	s.equal("a comparison", []any{first.Next, a.Before.Trend, a.Trend},
		[]any{"1", []store.Step{{Requests: 9}}, []store.Step{{Requests: 5, Failed: 5}}})
	if _, err := s.Services(s.Context(), store.ServiceQuery{Cursor: "-1"}); !errors.Is(err, store.ErrBadCursor) {
		s.Errorf("a bad cursor: got %v", err)
	}

	// The SMF turns out to be the UDM's other address.
	both := analyze.NodeInfo{Node: *udm, Aliases: []string{smf.ID}}
	add("GET /b", 0, 3, 200, 1, udm)
	s.write(&store.Batch{Source: "a", Seq: 9, Traces: traces[len(traces)-3:], Nodes: []analyze.NodeInfo{both}})
	merged := s.services(store.ServiceQuery{Text: "/b"}).Services
	s.equal("one node under two IDs", []any{len(merged), merged[0].Requests, merged[0].Trend[0].Requests},
		[]any{1, int64(7), int64(5)})
	s.equal("its traces", len(s.all(store.Query{Operation: "GET /b", Producer: udm.ID})), 7)
}

func testCountlessOperations(s *subject) {
	s.open()
	traces := make([]*analyze.Trace, 2000)
	for i := range traces {
		traces[i] = through(i, epoch, 404, amf, udm)
		traces[i].Operation = fmt.Sprint("GET /probe", i)
		if i%100 == 99 {
			traces[i].Operation = "GET /real"
		}
	}
	s.write(batches("a", len(traces), traces)...)
	page := s.services(store.ServiceQuery{Sort: "requests", Limit: 1000})
	var total int64
	for _, service := range page.Services {
		total += service.Requests
	}
	s.equal("the busiest", operations(page)[:2], []string{"other", "GET /real"})
	s.equal("services and requests", []int64{int64(page.Total), page.Services[1].Requests, total},
		[]int64{513, 20, 2000})
}

// checkServicesOfVersion1 takes a store whose traces were all written under schema version 1.
func (s *subject) checkServicesOfVersion1() {
	s.Helper()
	traces := s.all(store.Query{Limit: 1000})
	last := traces[0].Start
	for _, scope := range []store.Scope{{}, {To: last.Add(1)}} {
		page := s.services(store.ServiceQuery{Scope: scope})
		s.equal("services and uncounted", []int{page.Total, int(page.Range.Uncounted)}, []int{0, len(traces)})
	}
	s.equal("traces by producer", ids(s.all(store.Query{Producer: "SCP"})), []string(nil))
	known := traces[slices.IndexFunc(traces, func(t *analyze.Trace) bool { return t.Subscriber != "" })].Subscriber
	want := pick(traces, func(t *analyze.Trace) bool { return t.Subscriber == known })
	s.equal("a subscriber's traces", s.subscriber(store.SubscriberQuery{IDs: []string{known}}).Total, len(want))
}
