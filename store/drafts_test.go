package store_test

import (
	"errors"
	"slices"

	"sbiscope/analyze"
	"sbiscope/store"
)

// draft writes traces as a new copy of source "a", and leaves it unfinished.
func (s *subject) draft(traces []*analyze.Trace) string {
	s.Helper()
	id, err := s.Draft(s.Context(), "a")
	s.check(err)
	s.check(s.PutSource(s.Context(), store.Source{ID: id, State: "running"}))
	s.write(batches(id, 30, traces)...)
	return id
}

func (s *subject) finish(id string, traces []*analyze.Trace) error {
	return s.PutSource(s.Context(), store.Source{ID: id, State: "done", Traces: int64(len(traces))})
}

// shows checks that the store has the one source "a", with exactly those traces.
func (s *subject) shows(traces []*analyze.Trace) {
	s.Helper()
	if all := s.sources(); len(all) != 1 || all[0].ID != "a" || all[0].Traces != int64(len(traces)) {
		s.Errorf("sources: %+v", all)
	}
	kept, err := s.Kept(s.Context())
	s.check(err)
	s.equal("kept", kept, map[string]int64{"a": int64(len(traces))})
	s.equal("listed", ids(s.all(store.Query{Limit: 1000})), ids(inScope(traces, store.Scope{})))
	s.checkForwarding(store.Scope{}, traces)
	s.equal("in the source", len(s.all(store.Query{Scope: store.Scope{Source: "a"}, Limit: 1000})), len(traces))
}

func testDrafts(s *subject) {
	s.open()
	first := sample(1, 40)
	second := slices.Concat(first[:20], sample(2, 30))
	s.check(s.finish("a", first))
	s.write(batches("a", 30, first)...)

	failed := s.draft(second)
	s.check(s.PutSource(s.Context(), store.Source{ID: failed, State: "failed"}))
	s.write(batches(failed, 30, second)...) // a write that was still on its way
	if err := s.finish(failed, second); !errors.Is(err, store.ErrNotFound) {
		s.Errorf("finishing a draft that was given up: %v", err)
	}
	draft := s.draft(second)
	s.check(s.Sweep(s.Context()))
	s.shows(first)

	s.check(errors.Join(s.finish(draft, second), s.finish(draft, second)))
	s.shows(second) // with the first copy still there
	s.holds(store.Scope{}, second)
	s.check(s.Sweep(s.Context()))

	// The source's ID now means the new copy, also to a writer.
	all := slices.Concat(second, first[20:])
	s.write(&store.Batch{Source: "a", Seq: 9, Traces: first[20:]})
	s.check(s.finish("a", all))
	s.shows(all)
}

func testRivalDrafts(s *subject) {
	s.open()
	slow, fast := sample(1, 10), sample(2, 20)
	earlier, later := s.draft(slow), s.draft(fast)
	s.check(s.finish(later, fast))
	if err := s.finish(earlier, slow); !errors.Is(err, store.ErrNotFound) {
		s.Errorf("finishing a draft that a later one has passed: %v", err)
	}
	s.shows(fast)

	late := s.draft(slow)
	s.check(s.DeleteSource(s.Context(), "a"))
	if err := s.finish(late, slow); !errors.Is(err, store.ErrNotFound) || len(s.sources()) > 0 {
		s.Errorf("finishing a draft of a deleted source: %v, %+v", err, s.sources())
	}
}
