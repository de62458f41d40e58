package store

import (
	"time"

	"sbiscope/analyze"
)

// ServiceQuery asks for the health of each operation at each producer.
type ServiceQuery struct {
	Scope
	// Before is a second range to compare with. The order is then by the change since, and not by the figure.
	Before *Scope
	// Text is words in any letter case, of which each must be a part of the operation, or of the producer's type,
	// name or address.
	Text string
	// Sort is "failed" (the default: errors and unanswered requests together), "requests", "errors" or "unanswered"
	// (by their share), "p50" or "p99", each with the highest first; or else "operation" or "producer".
	Sort    string
	Reverse bool
	// Limit is the size of the page: 50 where it is 0, and at most 1,000.
	Limit  int
	Cursor string
}

// ServicePage is one page of services. Next is the cursor of the following page, and empty on the last.
type ServicePage struct {
	Services []Service `json:"services"`
	Total    int       `json:"total"`
	Next     string    `json:"next"`
	// Range is that of the query's scope, and Before that of the range to compare with.
	Range  ServiceRange  `json:"range"`
	Before *ServiceRange `json:"before,omitempty"`
}

// ServiceRange tells what the figures of one time range cover.
type ServiceRange struct {
	// First and Last bound the range's traffic.
	First time.Time `json:"first,omitzero"`
	Last  time.Time `json:"last,omitzero"`
	// TrendFrom is where each trend begins, and StepMS the length of its steps.
	TrendFrom time.Time `json:"trend_from,omitzero"`
	StepMS    int64     `json:"step_ms"`
	// Uncounted is the requests that were stored under schema version 1, in whole seconds. No figure has them.
	Uncounted int64 `json:"uncounted"`
	// Cut tells that the range has more services than a query reads. Those with the fewest requests are left out.
	Cut bool `json:"cut,omitempty"`
}

// Service is the requests for one operation that ended at one node.
type Service struct {
	// Operation is that of the traces, "unknown" for those without one, or "other" for the rarest of very many.
	Operation string `json:"operation"`
	// Producer is the end of their route: a relay, where they were not seen to get further.
	Producer analyze.Node `json:"producer"`
	Figures
	Before *Figures `json:"before,omitempty"`
}

// Figures tells how requests fared, as their clients saw it.
type Figures struct {
	Requests   int64 `json:"requests"`
	Errors     int64 `json:"errors"` // status 400 or more
	Unanswered int64 `json:"unanswered"`
	// P50MS and P99MS are of the requests that got a response, and 0 where none did.
	P50MS float64 `json:"p50_ms"`
	P99MS float64 `json:"p99_ms"`
	Trend []Step  `json:"trend"`
}

// Step counts the requests in one step of a trend, and those of them that got an error or went unanswered.
type Step struct {
	Requests int64 `json:"requests"`
	Failed   int64 `json:"failed"`
}
