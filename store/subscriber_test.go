package store_test

import (
	"fmt"
	"slices"
	"time"

	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/store"
)

func (s *subject) subscriber(query store.SubscriberQuery) store.SubscriberPage {
	s.Helper()
	page, err := s.Subscriber(s.Context(), query)
	s.check(err)
	return page
}

// checkSubscriber takes the traces in the scope, and follows the subscriber of the latest that has one.
func (s *subject) checkSubscriber(scope store.Scope, traces []*analyze.Trace) {
	s.Helper()
	query := store.SubscriberQuery{Scope: scope, IDs: []string{"imsi-001019999999999"}, Limit: 20}
	if at := slices.IndexFunc(traces, func(t *analyze.Trace) bool { return t.Subscriber != "" }); at >= 0 {
		query.IDs[0] = traces[at].Subscriber
	}
	want := pick(traces, func(t *analyze.Trace) bool { return t.Subscriber == query.IDs[0] })
	slices.Reverse(want)
	failed := pick(want, func(t *analyze.Trace) bool { return t.Status >= 400 || isUnanswered(t) })
	page := s.subscriber(query)
	s.equal(fmt.Sprint("a subscriber's counts in ", scope), []int{page.Total, page.Failed},
		[]int{len(want), len(failed)})
	if len(failed) > 0 {
		s.equal("its first failure", page.FirstFailed, failed[len(failed)-1].ID)
	}
	got := page.Traces
	for page.Next != "" && len(got) <= len(want) {
		query.Cursor = page.Next
		page = s.subscriber(query)
		got = append(got, page.Traces...)
	}
	s.equal(fmt.Sprint("a subscriber's traces in ", scope), ids(got), ids(want))
}

func testTies(s *subject) {
	s.open()
	const (
		own, other     = "imsi-001010000000042", "imsi-001010000000041"
		number, shared = "msisdn-4915112345678", "msisdn-4915100000000"
		suci, untied   = "suci-0-001-01-0-1-1-0a1b2c42", "msisdn-4915199999999"
	)
	var traces []*analyze.Trace
	add := func(subscriber, path, request, response string) *analyze.Trace {
		t := through(len(traces), epoch.Add(time.Duration(len(traces))*time.Minute), 200, amf, udm)
		t.Subscriber, t.Path = subscriber, path
		t.Legs[0].Request.Body, t.Legs[0].Response.Body = []byte(request), []byte(response)
		traces = append(traces, t)
		return t
	}
	const auth = "/nausf-auth/v1/ue-authentications"
	add(number, "/x", "", "")
	begun := add(suci, auth, "", "")
	begun.Legs[0].Response.Headers = []decode.Field{{Name: "location", Value: auth + "/7"}}
	begun.Service = "nausf-auth"
	add(own, auth+"/7/5g-aka-confirmation", "", "").Service = "nausf-auth"
	add(own, "/nudm-sdm/v2/"+own+"/am-data", "", `{"gpsis":["`+number+`","`+shared+`"]}`)
	add(other, "/x", `{"supi":"`+other+`","gpsi":"`+shared+`"}`, "")
	add(shared, "/x", "", "")
	add(untied, "/x", "", "")
	s.write(slices.Concat(batches("a", 3, traces), batches("again", 3, traces[:3]))...)

	for _, id := range []string{own, number, suci} {
		page := s.subscriber(store.SubscriberQuery{IDs: []string{"imsi-4915112345678", id}})
		s.equal("by "+id, [][]string{{page.ID}, page.OtherIDs, ids(page.Traces)},
			[][]string{{own}, {number, suci}, ids(traces[:4])})
	}
	early := s.subscriber(store.SubscriberQuery{Scope: store.Scope{To: epoch.Add(1)}, IDs: []string{own}, Whole: true})
	s.equal("a tie that comes after the range", early.Traces, traces[:1])
	elsewhere := s.subscriber(store.SubscriberQuery{Scope: store.Scope{Source: "again"}, IDs: []string{number}})
	s.equal("a tie in another source", []any{elsewhere.ID, elsewhere.Total}, []any{number, 1})
	s.equal("a shared number", s.subscriber(store.SubscriberQuery{IDs: []string{shared}}),
		store.SubscriberPage{Candidates: []string{other, own}})
	s.equal("an untied number", ids(s.subscriber(store.SubscriberQuery{IDs: []string{untied}}).Traces), ids(traces[6:]))
	s.equal("no identifier", s.subscriber(store.SubscriberQuery{IDs: []string{""}}), store.SubscriberPage{})

	s.check(s.PutSource(s.Context(), store.Source{ID: "a", State: "done"}))
	s.check(s.DeleteSource(s.Context(), "a"))
	s.equal("after a deletion", s.subscriber(store.SubscriberQuery{IDs: []string{own}}).OtherIDs, []string{suci})
}
