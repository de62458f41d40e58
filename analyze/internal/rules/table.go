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
	Advice   string
	check    func(*Case)
}

func ruleOf(k kind.Kind) *Rule {
	return &Table[slices.IndexFunc(Table, func(rule Rule) bool { return rule.Kind == k })]
}

// Table lists the rules in the order of their findings. None depends on another.
var Table = []Rule{
	{kind.Loop, Error, "6.10.10.3", "Check the next hop that each relay of the ring has for this target, starting with the one that closes it.", routingLoop},
	{kind.HopExhaustion, Error, "6.10.10.2", "Compare the 3gpp-Sbi-Max-Forward-Hops that the client sets with the number of SCPs on the route.", hopExhaustion},
	{kind.RedirectLoop, Error, "6.10.9.1", "Check the redirection or offload settings of these nodes: each takes the other for the better choice.", redirectLoop},
	{"hop_not_decremented", Warning, "6.10.10.2", "Turn on forwarding depth control at this SCP. Without it the hop count ends a loop late, or never.", hopNotDecremented},
	{"hop_header_dropped", Warning, "6.10.10.2", "Have this SCP pass the header on. Without it no SCP further on can end a loop by its hop count.", hopHeaderDropped},
	{"via_stripped", Warning, "6.10.10.3", "Check this relay's header rules and topology hiding. It must add to Via, or no SCP can find its own name there.", viaStripped},
	{"redirect_malformed", Warning, "6.10.9.1", "Check the redirection settings of this node. A client can't follow the redirect as it stands.", redirectMalformed},
	{"redirect_ignored", Warning, "6.10.9.1", "Have the client use the apiRoot in the body for this cause, and ignore Location.", redirectIgnored},
	{"no_retry_ignored", Warning, "6.10.8.1", "Check this node's retry policy. With no-retry=true the request can't be served anywhere.", noRetryIgnored},
	{"error_rewritten", Warning, "6.10.8.3", "Check this SEPP's error mapping. It must forward statuses and causes unchanged.", errorRewritten},
	{"unanswered", Warning, "6.10.8.1", "Check whether this node restarted, was overloaded, or was itself waiting for a node that no tap sees.", unanswered},
	{"token_expired", Warning, "6.10.11.2", "Check the sender's token cache, and its clock against the NRF's and the tap's.", tokenExpired},
	{"token_scope_mismatch", Warning, "6.10.11.2", "Have the sender get a token for each service, and look tokens up by service name.", tokenScopeMismatch},
	{"token_audience_mismatch", Warning, "6.10.11.2", "Have the sender get a new token when the producer changes, or ask for one by NF type.", tokenAudienceMismatch},
	{"token_refetched", Warning, "6.10.11.2", "Check this SCP's token cache. It should reuse a valid token, also one with only the service-level scope.", tokenRefetched},
	{"access_scope_missing", Notice, "6.10.11.2", "Have the client send 3gpp-Sbi-Access-Scope, or a token.", accessScopeMissing},
	{"access_scope_invalid", Notice, "5.2.3.2.16", "Have the client list the service's name in 3gpp-Sbi-Access-Scope, beside any scope of the operation.", accessScopeInvalid},
	{"hop_budget_low", Notice, "6.10.10.2", "Raise 3gpp-Sbi-Max-Forward-Hops at the client before the route grows or fails over.", hopBudgetLow},
	{"status_cause_mismatch", Notice, "5.2.7", "Report it to the vendor. Clients that go by the status may retry or give up wrongly.", statusCauseMismatch},
	{"error_without_server", Notice, "6.10.8.2", "Have this node name itself in Server, so that clients can tell who failed.", errorWithoutServer},
	{"relay_without_via", Notice, "6.10.8.3", "Have this relay add itself to Via, or clients take it for the error's originator.", relayWithoutVia},
	{"retransmission_unreported", Notice, "6.10.8.1", "Have this SCP send 3gpp-Sbi-Response-Info, so that clients don't try the same producers again.", retransmissionUnreported},
	{"callback_header_dropped", Notice, "6.10.7", "Have this relay pass the header on. The next one needs it to tell a notification from a service request.", callbackHeaderDropped},
	{"originating_network_missing", Notice, "5.2.3.2.1", "Have the sending SEPP add the header where the NF did not.", originatingNetworkMissing},
	{"malformed_header", Notice, "5.2.3", "Report it to the vendor. A strict receiver may reject the message or ignore the header.", malformedHeader},
}
