package store_test

import (
	"errors"
	"slices"
	"strconv"
	"sync"
	"time"

	"sbiscope/analyze"
	"sbiscope/store"
)

func (s *subject) sources() []store.Source {
	s.Helper()
	sources, err := s.Sources(s.Context())
	s.check(err)
	return sources
}

func testSources(s *subject) {
	s.open()
	a, b := sample(1, 60), sample(2, 60)
	a[0].Related = []analyze.Related{{ID: b[0].ID, Relation: "retry_of"}}
	s.check(s.PutSource(s.Context(), store.Source{ID: "b", Added: epoch}))
	loops := []analyze.Incident{{ID: "ring", Node: scp2, Cycle: []*analyze.Node{scp1, scp2}, Requests: 2}}
	s.check(s.PutSource(s.Context(), store.Source{ID: "a", State: "running", Loops: loops}))
	before := s.sources()
	s.equal("loops in progress", before[0].Loops, loops)
	want := store.Source{ID: "a", Name: "a.pcap", Kind: "file", State: "failed", Error: "cut off", Progress: 0.5, Traces: 60, Exchanges: 170}
	want.Quality = analyze.Quality{Fields: 7, Limits: map[string]int64{"legs": 1}, Warnings: []string{"late"}}
	s.check(s.PutSource(s.Context(), want))
	after := s.sources()
	if !after[0].Updated.After(before[0].Updated) || time.Since(after[0].Added) > time.Hour || !after[1].Added.Equal(epoch) {
		s.Errorf("times before %v and after %v", before, after)
	}
	want.Added, want.Updated = before[0].Added, after[0].Updated
	s.equal("sources", after, []store.Source{want, before[1]})

	s.write(slices.Concat(batches("a", 60, a), batches("b", 60, b))...)
	kept, err := s.Kept(s.Context())
	s.check(err)
	s.equal("traces kept", kept, map[string]int64{"a": 60, "b": 60})
	s.check(s.DeleteSource(s.Context(), "a"))
	s.equal("sources left", s.sources(), before[1:])
	s.holds(store.Scope{}, b)
	s.holds(store.Scope{Source: "a"}, nil)
	s.equal("links from the deleted source", s.trace(b[0].ID).Related, []analyze.Related{})
	for _, id := range []string{"a", ""} {
		if err := s.DeleteSource(s.Context(), id); !errors.Is(err, store.ErrNotFound) {
			s.Errorf("deleting %q: got %v", id, err)
		}
	}
	// The same batches are no repeats once their source is gone.
	s.write(batches("a", 60, a)...)
	s.holds(store.Scope{Source: "a"}, a)
}

func testRepeats(s *subject) {
	s.open()
	traces := sample(3, 150)
	all := batches("a", 75, traces)
	s.write(all[0], all[0], all[1], all[0])
	s.holds(store.Scope{}, traces)

	// Two sources may hold one trace. Paging must not lose either.
	s.write(&store.Batch{Source: "b", Traces: traces[:1]})
	instant := store.Scope{From: traces[0].Start, To: traces[0].Start.Add(1)}
	s.equal("in two sources", ids(s.all(store.Query{Scope: instant, Limit: 1})), []string{traces[0].ID, traces[0].ID})
}

func testSampling(s *subject) {
	s.open()
	traces := sample(4, 400)
	batch := &store.Batch{Source: "tap", Seq: uint64(epoch.UnixNano())}
	for _, t := range traces {
		if !t.Healthy() {
			batch.Traces = append(batch.Traces, t)
			continue
		}
		batch.Counted = append(batch.Counted, t)
		for i := range t.Legs {
			t.Legs[i].Request, t.Legs[i].Response = nil, nil
		}
	}
	only := &store.Batch{Source: "tap", Seq: batch.Seq + 1, Counted: batch.Counted[:50]}
	batch.Counted = batch.Counted[50:]
	s.write(batch, only, only)
	s.equal("listed", ids(s.all(store.Query{Limit: 1000})), ids(inScope(batch.Traces, store.Scope{})))
	s.checkTopology(store.Scope{}, traces)
	s.checkTimeline(store.Scope{}, 5000, traces)
	s.checkIncidents(store.Scope{}, traces)
	s.checkForwarding(store.Scope{}, traces)
	s.checkServices(store.Scope{}, traces)

	// What was only counted is known by the second, so a scope grows to whole seconds.
	second := only.Counted[0].Start.Truncate(time.Second)
	part, want := store.Scope{From: second.Add(1), To: second.Add(2)}, inScope(traces, store.Scope{From: second, To: second.Add(time.Second)})
	s.checkTopology(part, want)
	s.checkServices(part, want)
	s.checkTimeline(part, 100, want)
}

func testRetention(s *subject) {
	s.open()
	now := time.Now().UTC().Round(0)
	old, middle, young := through(1, now.Add(-100*time.Hour), 200, smf, pcf), through(2, now.Add(-3*time.Hour), 200, amf, udm), through(3, now, 200, amf, udm)
	s.write(&store.Batch{Source: "a", Traces: []*analyze.Trace{old, middle, young}})
	expect := func(want time.Duration, traces ...*analyze.Trace) {
		s.Helper()
		s.check(s.SetRetention(s.Context(), want))
		s.open()
		got, err := s.Retention(s.Context())
		s.check(err)
		s.equal("retention", got, want)
		s.equal("kept", ids(s.all(store.Query{})), ids(traces))
	}
	expect(0, young, middle, old)
	expect(2*time.Hour, young)
	s.holds(store.Scope{}, []*analyze.Trace{young})
	if _, err := s.Trace(s.Context(), middle.ID); !errors.Is(err, store.ErrNotFound) {
		s.Errorf("an expired trace: got %v", err)
	}
	expect(0, young)
	s.holds(store.Scope{From: old.Start.Add(-time.Hour)}, []*analyze.Trace{young})
	s.write(&store.Batch{Source: "b", Traces: []*analyze.Trace{old}})
	s.holds(store.Scope{Source: "b"}, []*analyze.Trace{old})
}

// testManyWriters has writers create the store at once, and two of them write each source.
func testManyWriters(s *subject) {
	var (
		writers sync.WaitGroup
		traces  []*analyze.Trace
		errs    [6]error
	)
	for i := range errs {
		own := sample(uint64(i/2), 80)
		if i%2 == 0 {
			traces = append(traces, own...)
		}
		writers.Go(func() {
			st, err := s.connect()
			if errs[i] = err; err != nil {
				return
			}
			source := strconv.Itoa(i / 2)
			errs[i] = st.PutSource(s.Context(), store.Source{ID: source})
			for _, batch := range batches(source, 40, own) {
				errs[i] = errors.Join(errs[i], st.Write(s.Context(), batch))
			}
			errs[i] = errors.Join(errs[i], st.Close())
		})
	}
	writers.Wait()
	s.check(errors.Join(errs[:]...))
	s.open()
	s.equal("sources", len(s.sources()), len(errs)/2)
	s.holds(store.Scope{}, traces)
}
