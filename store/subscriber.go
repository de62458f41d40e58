package store

import "sbiscope/analyze"

// SubscriberQuery asks for the traces of one subscriber.
type SubscriberQuery struct {
	Scope
	// IDs lists what the subscriber may be known as, spelt as in traces. A SUCI or a GPSI leads to its SUPI, and
	// the reverse, where a stored trace of the scope's sources ties them, at whatever time.
	IDs []string
	// Whole asks for the headers and bodies too.
	Whole bool
	// Limit is the size of the page: 50 where it is 0, and at most 1,000.
	Limit  int
	Cursor string
}

// SubscriberPage is one page of a subscriber's traces, the oldest first.
type SubscriberPage struct {
	// ID is the SUPI where that is known. It is empty where the query means nobody, or several.
	ID string `json:"subscriber"`
	// OtherIDs lists the SUCIs and GPSIs that are tied to it alone.
	OtherIDs []string `json:"other_ids,omitempty"`
	// Candidates lists the SUPIs where the query means several. There are no traces then.
	Candidates []string         `json:"candidates,omitempty"`
	Traces     []*analyze.Trace `json:"traces"`
	// Total counts the traces of all pages, and Failed those that got an error or went unanswered.
	Total  int `json:"total"`
	Failed int `json:"failed"`
	// FirstFailed is the ID of the earliest of those.
	FirstFailed string `json:"first_failed,omitempty"`
	// Cut tells that the subscriber has later traces than a query reads.
	Cut bool `json:"cut,omitempty"`
	// Next is the cursor of the following page, and empty on the last.
	Next string `json:"next"`
}
