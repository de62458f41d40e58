package analyze

import (
	"time"

	"sbiscope/analyze/internal/rules"
	"sbiscope/internal/kind"
	"sbiscope/internal/phrase"
)

// Severity tells how much a Finding matters.
type Severity string

// The severities, the gravest first.
const (
	SeverityError   Severity = "error"   // requests fail because of routing
	SeverityWarning Severity = "warning" // a node breaks a rule that matters
	SeverityFailure Severity = "failure" // an error response that no finding explains
	SeverityNotice  Severity = "notice"  // conformance and early warning
)

// Rank orders severities: the gravest has the lowest rank.
func (s Severity) Rank() int {
	switch s {
	case SeverityError:
		return 0
	case SeverityWarning:
		return 1
	case SeverityFailure:
		return 2
	default:
		return 3
	}
}

// Finding is one diagnosis on one trace.
type Finding struct {
	Kind       string   `json:"kind"`
	Severity   Severity `json:"severity"`
	Confidence string   `json:"confidence"` // "certain" or "likely"
	// Incident is the ID, 16 hex digits, that findings of one kind and cause share.
	Incident string `json:"incident,omitempty"`
	Node     *Node  `json:"node"`
	// Cycle lists each node of a ring once, from the one that was reached twice to the one that sent back.
	Cycle   []*Node `json:"cycle,omitempty"`
	Title   string  `json:"title"`
	Message string  `json:"message"`
	Advice  string  `json:"advice"`
	Clause  string  `json:"clause"` // of TS 29.500
	// Legs indexes the legs that show it. For a loop, the last of them closes the ring.
	Legs []int `json:"legs"`
	// Frames and Filter find that evidence in Wireshark.
	Frames []int64 `json:"frames,omitempty"`
	Filter string  `json:"filter,omitempty"`
	// ExtraMessages counts the captured requests and responses that the fault added.
	ExtraMessages int `json:"extra_messages,omitempty"`
	// Culprit and Evidence are those of the incident so far. Only Config.OnLoop gets them.
	Culprit  *Node  `json:"culprit,omitempty"`
	Evidence string `json:"evidence,omitempty"`
	// Wording lets a Directory say Title, Message and Advice again with later names. It is for sbiscope's own use.
	Wording *phrase.Wording[*Node] `json:"-"`
}

// Failure explains an error response. Its Finding has the kind "failure" and
// names the originator. Its Incident is empty where a finding explains the error.
type Failure struct {
	Finding
	// Meaning tells what the cause, or else the status, means.
	Meaning       string   `json:"meaning,omitempty"`
	Detail        string   `json:"detail,omitempty"`
	InvalidParams []string `json:"invalid_params,omitempty"`
	RelayedBy     []*Node  `json:"relayed_by,omitempty"`
}

// Incident is the findings that share a kind and a cause, such as one ring.
type Incident struct {
	ID         string   `json:"id"`
	Kind       string   `json:"kind"`
	Severity   Severity `json:"severity"`
	Confidence string   `json:"confidence"`
	Node       *Node    `json:"node"`
	Cycle      []*Node  `json:"cycle,omitempty"`
	Title      string   `json:"title"`
	Message    string   `json:"message"`
	Advice     string   `json:"advice"`
	Clause     string   `json:"clause"`
	// Culprit is the node to fix, where the traffic shows it, and Evidence says why. For a loop it is the relay whose
	// next hop is wrong; where any relay of the ring could be, Evidence lists their next hops.
	Culprit  *Node  `json:"culprit,omitempty"`
	Evidence string `json:"evidence,omitempty"`
	// CausedBy is the ID of the root cause that explains the incident. A root cause has none.
	CausedBy string `json:"caused_by,omitempty"`
	// Background marks client errors about single subscribers that come at a low and steady rate.
	Background bool `json:"background,omitempty"`
	// Status and Cause are the answer of a failure.
	Status int    `json:"status,omitempty"`
	Cause  string `json:"cause,omitempty"`
	// Operations lists what its requests asked for: up to eight, the commonest first.
	Operations []string `json:"operations,omitempty"`
	// Route, Frames and Filter are those of the first example. Where any is certain, that is the first which is.
	Route  []*Node `json:"route"`
	Frames []int64 `json:"frames,omitempty"`
	Filter string  `json:"filter,omitempty"`

	Requests      int64     `json:"requests"`
	Subscribers   int64     `json:"subscribers"`
	ExtraMessages int64     `json:"extra_messages"`
	First         time.Time `json:"first_seen"`
	Last          time.Time `json:"last_seen"`
	// Failed counts the requests that failed for it, each at one incident. A root cause adds those of its consequences.
	Failed int64 `json:"failed_requests"`
	// Retries counts the Requests that were another try of one that had failed.
	Retries int64 `json:"retries,omitempty"`
	// Connections counts those that failed below HTTP.
	Connections int64 `json:"connections,omitempty"`
	// Examples holds the IDs of up to five traces: the one that describes it, and then the earliest. It is empty where
	// connections failed before any request was sent.
	Examples []string `json:"examples"`
	// Wording is that of the finding which describes the incident.
	Wording *phrase.Wording[*Node] `json:"-"`
}

// NewIncident starts the incident of which f, a diagnosis of t, is the first example. Its counts are 0.
func NewIncident(t *Trace, f *Finding) Incident {
	in := Incident{
		ID: f.Incident, Kind: f.Kind, Severity: f.Severity, Confidence: f.Confidence,
		Node: f.Node, Cycle: f.Cycle, Title: f.Title, Message: f.Message, Advice: f.Advice, Clause: f.Clause,
		Route: t.Route, Frames: f.Frames, Filter: f.Filter, First: t.Start, Last: t.Start, Wording: f.Wording,
		Culprit: f.Culprit, Evidence: f.Evidence,
	}
	if kind.Failure.Is(f.Kind) {
		in.Status, in.Cause = t.Status, t.Cause
	}
	return in
}

// BlamePool puts the pool in the place of the incident's pod, for an incident that several of its pods have a part in.
func (in *Incident) BlamePool() {
	in.Node = in.Node.PoolOrSelf()
	if in.Wording != nil {
		in.Wording = in.Wording.With((*Node).PoolOrSelf)
		in.Title, in.Message, in.Advice = in.Wording.Strings()
	}
}

// FindingKinds lists the kinds that a Finding of a trace can have.
func FindingKinds() []string {
	kinds := make([]string, len(rules.Table))
	for i := range rules.Table {
		kinds[i] = string(rules.Table[i].Kind)
	}
	return kinds
}
