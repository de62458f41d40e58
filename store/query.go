package store

import (
	"time"

	"sbiscope/analyze"
)

// Scope narrows a query. A zero field narrows nothing.
type Scope struct {
	From, To time.Time // a trace's start is at or after From and before To
	Source   string
}

// Query selects traces. A trace must match every field that is not zero.
type Query struct {
	Scope
	Finding  string // a kind of finding
	Incident string // an incident's ID
	// Status is the range of statuses, both ends included.
	Status     *[2]int
	Cause      string
	Node       string // the ID, address, name or type ("untyped" for none) of a node that the request passed
	Originator string // the same, for the node that made the error
	// LinkFrom and LinkTo name, in the same ways, the ends of a link of the Topology that the request crossed.
	LinkFrom, LinkTo string
	Service          string
	Subscriber       string
	// Operation is the whole of a trace's, or "unknown" for none.
	Operation string
	// Producer names the last node of the route, as LinkTo would. No trace of schema version 1 has one.
	Producer    string
	MinDuration time.Duration
	// Text is words in any letter case, of which each must be the trace's method or status, the start of its ID, a word of the
	// kind of a finding, or a part of its subscriber, path, target or cause, or of a node's type, name or address.
	Text string
	// Limit is the size of the page: 50 where it is 0, and at most 1,000.
	Limit  int
	Cursor string
}

// Page is one page of traces. Next is the cursor of the following page, and empty on the last.
type Page struct {
	Traces []*analyze.Trace `json:"traces"`
	Next   string           `json:"next"`
}

// IncidentQuery selects incidents: all in its scope, or the one with ID.
type IncidentQuery struct {
	Scope
	ID string
	// Limit is the size of the page: at most 1,000, which is also the default.
	Limit  int
	Cursor string
}

// IncidentPage is one page of incidents. Next is the cursor of the following page, and empty on the last.
type IncidentPage struct {
	Incidents []analyze.Incident
	Next      string
	// Others lists all other incidents of the scope with their kind, title, node, times, counts and root cause only.
	Others []analyze.Incident
}

// Topology is the graph of nodes and the links between them.
type Topology struct {
	Nodes []analyze.Node `json:"nodes"`
	Links []Link         `json:"links"`
}

// Link is the requests from one node to another.
type Link struct {
	From     string `json:"from"` // a node's ID
	To       string `json:"to"`
	Requests int64  `json:"requests"`
	Errors   int64  `json:"errors"`
	// Loops counts the traces in whose ring the link lies.
	Loops int64   `json:"loops"`
	P50MS float64 `json:"p50_ms"`
	P99MS float64 `json:"p99_ms"`
	// Inferred marks a link that only headers tell of. It has no latency.
	Inferred bool `json:"inferred,omitempty"`
}

// Timeline is the traffic over time, with a point for every step, the empty ones too.
type Timeline struct {
	StepMS int64   `json:"step_ms"`
	Points []Point `json:"points"`
	// Last is the last instant that the points count, which may lie well before the end of their last step.
	Last time.Time `json:"last,omitzero"`
}

// Point counts the traces that started in one step.
type Point struct {
	Time      time.Time `json:"time"`
	Requests  int64     `json:"requests"`
	Exchanges int64     `json:"exchanges"`
	Errors    int64     `json:"errors"` // status 400 or more
	Loops     int64     `json:"loops"`
	// Unanswered counts the requests that were seen to end without a response.
	Unanswered int64 `json:"unanswered"`
}

// Originator counts the errors that one node made with one status and cause.
type Originator struct {
	Node     analyze.Node `json:"node"`
	Status   int          `json:"status"`
	Cause    string       `json:"cause,omitempty"`
	Requests int64        `json:"requests"`
}
