// Package rules diagnoses finished traces. Each rule is one small function, listed in Table.
package rules

import (
	"slices"

	"sbiscope/internal/kind"
)

// Severity tells how much a finding matters. It is spelt as analyze exports it.
type Severity string

// The severities.
const (
	Error   Severity = "error"
	Warning Severity = "warning"
	Failed  Severity = "failure"
	Notice  Severity = "notice"
)

// Rule is one kind of finding.
type Rule struct {
	Kind     kind.Kind
	Severity Severity
	Clause   string // of TS 29.500
	check    func(*Case)
	Advice   string
}

func ruleOf(k kind.Kind) *Rule {
	return &Table[slices.IndexFunc(Table, func(rule Rule) bool { return rule.Kind == k })]
}

// Table lists the rules in the order of their findings. None depends on another.
var Table = slices.Concat(faults, breaches)

// faults are what makes requests fail, or warns of that.
var faults = []Rule{
	{kind.Loop, Error, "6.10.10.3", routingLoop,
		"Check the next hop that each relay of the ring has for this target."},
	{kind.HopExhaustion, Error, "6.10.10.2", hopExhaustion,
		"Compare the 3gpp-Sbi-Max-Forward-Hops that the client sets with the number of SCPs on the route."},
	{kind.RedirectLoop, Error, "6.10.9.1", redirectLoop,
		"Check the redirection or offload settings of these nodes: each takes the other for the better choice."},
	{kind.Unreachable, Error, "5.2.6", unreachable, "Check that the node is up, and the way to it."},
	{kind.Overloaded, Warning, "6.4", overloaded,
		"Check this node's load and capacity, and that its clients back off and heed Retry-After and Oci."},
	{kind.Slow, Warning, "6.11", slow,
		"Check this node's CPU, storage and database, and what was changed there at this time."},
	{kind.DiscoveryEmpty, Warning, "6.10.8.2", discoveryEmpty,
		"Check that producers of this type are registered and not suspended, and that their profiles fit the query."},
	{kind.Unanswered, Warning, "6.10.8.1", unanswered,
		"Check whether this node restarted, was overloaded, or was itself waiting for a node that no tap sees."},
	{kind.RouteChanged, Notice, "6.10.2", routeChanged,
		"Check that this change of the relay's routes was meant."},
}
