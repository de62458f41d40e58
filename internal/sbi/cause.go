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

// The clauses whose tables list the causes of producers, and those of SCPs and SEPPs.
const producerClause, relayClause = "5.2.7.2", "5.2.7.4"

// Cause is one row of tables 5.2.7.2-1, 5.2.7.4-1 and 5.2.7.4-2.
type Cause struct {
	Statuses []int
	// ByRelay tells that the error is about routing, as an SCP or SEPP makes it.
	ByRelay bool
	// NeedsParams tells that invalidParams must come with it (NOTE 1 of the tables).
	NeedsParams bool
	Meaning     string
	Advice      string

	clause string
	inBoth bool // the tables of both clauses list it
}

// CauseFrom gives a cause as it is meant from a node of that NF type, which is "" where it is not known.
func CauseFrom(name, senderType string) (cause Cause, listed bool) {
	cause, listed = Causes[name]
	switch {
	case !listed || senderType == "":
	case IsRelay(senderType):
		if cause.inBoth {
			cause.clause = relayClause
		}
	case name == CauseUnreachable:
		cause = unreachableFromProducer
	case cause.ByRelay:
		cause.ByRelay = false
		cause.Meaning = "that is a relay's cause, which it may have got for a request of its own"
		cause.Advice = unreachableFromProducer.Advice
	}
	return cause, listed
}

// Allows reports whether the tables pair the cause with that status.
func (c Cause) Allows(status int) bool { return slices.Contains(c.Statuses, status) }

// Clause gives the clause whose table lists the cause.
func (c Cause) Clause() string { return c.clause }

func byProducer(status int, meaning, advice string) Cause {
	return Cause{Statuses: []int{status}, Meaning: meaning, Advice: advice, clause: producerClause}
}

func byAny(status int, meaning, advice string) Cause {
	cause := byProducer(status, meaning, advice)
	cause.inBoth = true
	return cause
}

func byRelay(status int, meaning, advice string) Cause {
	return Cause{Statuses: []int{status}, ByRelay: true, Meaning: meaning, Advice: advice, clause: relayClause}
}

func redirection(meaning string) Cause {
	return Cause{Statuses: []int{307, 308}, ByRelay: true, Meaning: meaning, clause: relayClause}
}

func (c Cause) withParams() Cause {
	c.NeedsParams = true
	return c
}

// StatusText gives the reason phrase of a status, or "".
func StatusText(status int) string { return http.StatusText(status) }
