// Package kind names the kinds of finding that more than their own rule must know, and the confidences. Exported
// fields hold them as strings.
package kind

// Kind is a kind of finding.
type Kind string

// The kinds.
const (
	Loop           Kind = "loop"
	HopExhaustion  Kind = "hop_exhaustion"
	RedirectLoop   Kind = "redirect_loop"
	Unreachable    Kind = "unreachable"
	Unanswered     Kind = "unanswered"
	Overloaded     Kind = "overloaded"
	Slow           Kind = "slow"
	DiscoveryEmpty Kind = "discovery_empty"
	RouteChanged   Kind = "route_changed"
	// Failure is an error response that no finding explains.
	Failure Kind = "failure"
)

// Is reports whether an exported field holds this kind.
func (k Kind) Is(field string) bool { return string(k) == field }

// Confidence tells whether the capture proves a finding.
type Confidence string

// The confidences.
const (
	Certain Confidence = "certain"
	Likely  Confidence = "likely"
)

// Is reports whether an exported field holds this confidence.
func (c Confidence) Is(field string) bool { return string(c) == field }

// PodPrefix starts the ID of each node that is a pod of a pool.
const PodPrefix = "pod:"
