package sbi

import (
	"net/http"
	"slices"
)

// Causes that the analysis treats apart.
const (
	CauseLoop            = "MSG_LOOP_DETECTED"
	CauseHops            = "MAX_SCP_HOPS_REACHED"
	CauseUnreachable     = "TARGET_NF_NOT_REACHABLE"
	CauseNRFUnreachable  = "NRF_NOT_REACHABLE"
	CauseNoProducer      = "NF_DISCOVERY_FAILURE"
	CauseDiscoveryError  = "NF_DISCOVERY_ERROR"
	CauseTokenDenied     = "ACCESS_TOKEN_DENIED"
	CauseTokenInfoMissed = "MISSING_ACCESS_TOKEN_INFO"
	CauseSCPRedirection  = "SCP_REDIRECTION"
	CauseSEPPRedirection = "SEPP_REDIRECTION"
)

// Cause is one row of tables 5.2.7.2-1, 5.2.7.4-1 and 5.2.7.4-2.
type Cause struct {
	Statuses []int
	// ByRelay tells that an SCP or SEPP makes this error, and no producer.
	ByRelay bool
	Meaning string
	Advice  string
}

// Allows reports whether the tables pair the cause with that status.
func (c Cause) Allows(status int) bool { return slices.Contains(c.Statuses, status) }

// Clause gives the clause whose table lists the cause.
func (c Cause) Clause() string {
	if c.ByRelay {
		return "5.2.7.4"
	}
	return "5.2.7.2"
}

const (
	checkRequest = "Compare the request with the API version that the receiver implements."
	checkLogs    = "Read the originator's own log at this time."
	checkLoad    = "Check the originator's load and limits, and whether clients back off."
	checkPLMN    = "Check the PLMN IDs that the SEPPs are set up to represent."
)

func byAny(status int, meaning, advice string) Cause {
	return Cause{[]int{status}, false, meaning, advice}
}

func byRelay(status int, meaning, advice string) Cause {
	return Cause{[]int{status}, true, meaning, advice}
}

// Causes is the catalogue, by cause.
var Causes = map[string]Cause{
	"INVALID_API":                      byAny(400, "the path names an API or a version that is not offered there", checkRequest),
	"INVALID_MSG_FORMAT":               byAny(400, "the request could not be parsed", checkRequest),
	"INVALID_QUERY_PARAM":              byAny(400, "the query has a parameter that the receiver does not know", checkRequest),
	"MANDATORY_QUERY_PARAM_INCORRECT":  byAny(400, "a required query parameter has a wrong value", checkRequest),
	"OPTIONAL_QUERY_PARAM_INCORRECT":   byAny(400, "an optional query parameter has a wrong value", checkRequest),
	"MANDATORY_QUERY_PARAM_MISSING":    byAny(400, "a required query parameter is absent", checkRequest),
	"MANDATORY_IE_INCORRECT":           byAny(400, "a required element of the path, headers or body has a wrong value", checkRequest),
	"OPTIONAL_IE_INCORRECT":            byAny(400, "an optional element of the headers or body has a wrong value", checkRequest),
	"MANDATORY_IE_MISSING":             byAny(400, "a required element of the path, headers or body is absent", checkRequest),
	"UNSPECIFIED_MSG_FAILURE":          byAny(400, "the receiver blames the request and does not say why", checkLogs),
	"RESOURCE_CONTEXT_NOT_FOUND":       byAny(400, "the notification is about a context that its receiver no longer has", "Check whether the consumer restarted, or dropped the context without unsubscribing."),
	"MODIFICATION_NOT_ALLOWED":         byAny(403, "the request changes something that may not be changed", checkRequest),
	"SUBSCRIPTION_NOT_FOUND":           byAny(404, "the subscription to change or delete does not exist there", "Check whether the subscription expired or was made at another instance."),
	"RESOURCE_URI_STRUCTURE_NOT_FOUND": byAny(404, "the path has a sub-resource or operation that the API lacks", checkRequest),
	"INCORRECT_LENGTH":                 byAny(411, "Content-Length does not fit the body", "Check whether a relay changes the body and keeps the length."),
	"NF_CONGESTION_RISK":               byAny(429, "the client sends more than the receiver can take for long", checkLoad),
	"INSUFFICIENT_RESOURCES":           byAny(500, "the receiver ran out of a resource", checkLoad),
	"UNSPECIFIED_NF_FAILURE":           byAny(500, "the receiver failed and does not say why", checkLogs),
	"SYSTEM_FAILURE":                   byAny(500, "the receiver had an internal fault", checkLogs),
	"NF_FAILOVER":                      byAny(500, "the NF is out of service, and another one may be picked at once", "Check that the NF's set has another instance, and that it is reselected."),
	"NF_SERVICE_FAILOVER":              byAny(500, "this service of the NF is out, and another one may be picked at once", "Check that the service has another instance, and that it is reselected."),
	"NF_CONGESTION":                    byAny(503, "the receiver is overloaded and sheds requests", checkLoad),
	"TIMED_OUT_REQUEST":                byAny(504, "the request arrived after its client had stopped waiting", "Compare the nodes' clocks, and Max-Rsp-Time with the time spent on the way."),

	"INVALID_DISCOVERY_PARAM":         byRelay(400, "the SCP does not support one of the Discovery headers", "Compare the client's 3gpp-Sbi-Discovery headers with those that the SCP supports."),
	CauseNoProducer:                   byRelay(400, "no producer fits the discovery parameters", "Compare the 3gpp-Sbi-Discovery headers with the profiles in the NRF."),
	CauseLoop:                         byRelay(400, "the relay was reached a second time by the same request", "Check the next hop that each relay has for this target."),
	CauseTokenInfoMissed:              byRelay(400, "the request lacks what the SCP needs to ask for a token", "Have the client send 3gpp-Sbi-Access-Scope and its discovery parameters."),
	CauseTokenDenied:                  byRelay(403, "the NRF refused the SCP a token for this request", "Check that the producer's profile allows this consumer and scope."),
	"PLMNID_MISMATCH":                 byRelay(403, "the token is of another PLMN than the N32-f context", checkPLMN),
	"REQUESTED_PURPOSE_NOT_ALLOWED":   byRelay(403, "the roaming policy forbids the purpose that the request states", "Check the purposes that the SEPPs agreed on over N32-c."),
	"ORIGINATING_NETWORK_ID_MISMATCH": byRelay(403, "Originating-Network-Id is not a network of the sending SEPP", checkPLMN),
	CauseHops:                         byRelay(502, "the request used up its budget of SCP hops", "Compare 3gpp-Sbi-Max-Forward-Hops with the number of SCPs on the route."),
	CauseDiscoveryError:               byRelay(502, "the NRF answered the SCP's discovery with 5xx or 429", "Check the NRF's health and load."),
	CauseUnreachable:                  byRelay(504, "the relay could not reach the target", "Check that the target is up, and the relay's DNS and route to it."),
	CauseNRFUnreachable:               byRelay(504, "the SCP could not reach the NRF", "Check that the NRF is up, and the SCP's address for it."),
	"TARGET_PLMN_NOT_REACHABLE":       byRelay(504, "the interconnect to the other PLMN is down or not agreed", "Check the N32 connection and the roaming agreement."),
	CauseSCPRedirection:               {[]int{307, 308}, true, "the SCP sends the client to another SCP", ""},
	CauseSEPPRedirection:              {[]int{307, 308}, true, "the SEPP sends the client to another SEPP", ""},
}

// StatusText gives the reason phrase of a status, or "".
func StatusText(status int) string { return http.StatusText(status) }
