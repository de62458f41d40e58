package analyze

import (
	"net/netip"
	"time"

	"sbiscope/decode"
	"sbiscope/internal/summary"
)

// Trace is one request, from its client to wherever it ended.
type Trace struct {
	ID         string    `json:"id"` // 16 hex digits, the same for the same input
	Start      time.Time `json:"start"`
	DurationMS float64   `json:"duration_ms"`
	Method     string    `json:"method"`
	Path       string    `json:"path"`
	Service    string    `json:"service,omitempty"`
	// Operation is the method and the path with identifiers folded.
	Operation  string `json:"operation,omitempty"`
	Subscriber string `json:"subscriber,omitempty"`
	Target     string `json:"target,omitempty"`
	// Mode is "direct", "indirect", "delegated_discovery" or "callback", and empty where the capture can't tell.
	Mode string `json:"mode,omitempty"`
	// Fingerprint hashes what relays keep of a request, as 16 hex digits. It is
	// the same at every tap, and empty where the request was not seen whole.
	Fingerprint string `json:"fingerprint,omitempty"`
	Token       *Token `json:"token,omitempty"`

	// Status and Cause are what the client got. Status is 0 for nothing.
	Status int    `json:"status"`
	Cause  string `json:"cause,omitempty"`
	// Route lists the nodes of the branch that answered, the client first.
	Route []*Node `json:"route"`
	// Originator and Failure are set where Status is 400 or more.
	Originator *Node    `json:"originator,omitempty"`
	Failure    *Failure `json:"failure,omitempty"`

	Findings []Finding `json:"findings"`
	Related  []Related `json:"related"`
	// Legs lists the exchanges, each after its parent. Several have none where they are the attempts of a relay
	// whose incoming link was not captured; the last of those answered.
	Legs []Leg `json:"legs"`
	// LegsDropped counts the legs past the limit, which are not in Legs or Route.
	LegsDropped int `json:"legs_dropped,omitempty"`
	// Facts is what the trace adds to the sums from which root causes are found. It is for sbiscope's own use.
	Facts []summary.Fact `json:"-"`
}

// Leg is one exchange of a Trace.
type Leg struct {
	Parent *int           `json:"parent"` // index into Trace.Legs
	Src    netip.AddrPort `json:"src"`
	Dst    netip.AddrPort `json:"dst"`
	Stream uint32         `json:"stream"`
	From   *Node          `json:"from"`
	To     *Node          `json:"to"`
	// RouteIndex is the place of To in Trace.Route, and -1 on an abandoned branch.
	RouteIndex int `json:"route_index"`
	// Join tells what ties the leg to its parent: "sidecar", "via", "address", "pod", "connection", "id", "hops"
	// or "timing".
	Join string `json:"join,omitempty"`

	// OffsetMS is the time from Trace.Start to the request, corrected for skewed clocks.
	OffsetMS   float64 `json:"offset_ms"`
	DurationMS float64 `json:"duration_ms"`
	// NodeMS is the part of DurationMS in which To waited for no other leg.
	NodeMS  float64        `json:"node_ms"`
	Status  int            `json:"status"`
	Outcome decode.Outcome `json:"outcome"`
	// Hops is the request's Max-Forward-Hops, and Via the names in its Via.
	Hops *int     `json:"hops,omitempty"`
	Via  []string `json:"via,omitempty"`

	Request  *Message `json:"request"`
	Response *Message `json:"response"`
}

// Message is a request or a response with its secrets masked.
type Message struct {
	Frame int64
	File  string // the input that holds Frame, where there are several
	Time  time.Time

	Headers, Trailers []decode.Field
	HeadersCut        bool // Headers stops short

	Body     []byte
	BodySize int64 // on the wire
	BodyCut  bool  // Body is not the whole content
}

// Token holds the claims of a request's access token. The signature is not checked.
type Token struct {
	Issuer   string    `json:"issuer,omitempty"`
	Subject  string    `json:"subject,omitempty"`
	Audience []string  `json:"audience,omitempty"`
	Scope    string    `json:"scope,omitempty"`
	Expires  time.Time `json:"expires,omitzero"`
}

// Related links a Trace to another one.
type Related struct {
	ID string `json:"id"`
	// Relation is "retry_of", "redirected_from", "discovery", "token", "depends_on" or
	// "continues". A store adds their reverses and "same_request".
	Relation string `json:"relation"`
}

// Healthy reports whether the trace got an answer below 400 and has no error or warning.
func (t *Trace) Healthy() bool {
	if t.Status == 0 || t.Status >= 400 {
		return false
	}
	for i := range t.Findings {
		if t.Findings[i].Severity != SeverityNotice {
			return false
		}
	}
	return true
}

// Diagnoses returns all that makes the trace part of an incident: its findings,
// and its failure unless a finding explains that. No two share an incident.
func (t *Trace) Diagnoses() []Finding {
	if t.Failure == nil || t.Failure.Incident == "" {
		return t.Findings
	}
	return append(t.Findings[:len(t.Findings):len(t.Findings)], t.Failure.Finding)
}
