package rules

import (
	"net/http"

	"sbiscope/analyze/internal/history"
	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

// translation is the answer that clause 6.10.8.2 has an SCP give for one kind of failure at the NRF.
type translation struct {
	status int // 0 for any 4xx
	cause  string
}

var (
	nrfUnreachable   = translation{http.StatusGatewayTimeout, sbi.CauseNRFUnreachable}
	nrfInTrouble     = translation{http.StatusBadGateway, sbi.CauseDiscoveryError}
	nrfFoundNobody   = translation{http.StatusBadRequest, sbi.CauseNoProducer}
	nrfRejectedQuery = translation{}
)

func (t translation) fits(l *tree.Span) bool {
	if t.status == 0 {
		return l.Status < 500
	}
	return l.Status == t.status && (l.Cause() == t.cause || !l.Response.BodyWhole())
}

func (t translation) text() Text {
	if t.status == 0 {
		return say("a 4xx")
	}
	return say("%d %s", t.status, t.cause)
}

// nrfFailure is what went wrong at the NRF, and the answer that is due for it.
type nrfFailure struct {
	what Text
	due  translation
}

func nrfErrorMistranslated(c *Case) {
	if len(c.Calls) == 0 && c.Held == nil {
		return
	}
	for l, maker := range c.origins {
		if l.Status < 400 || l.FirstChild != nil || maker.Leg != l || !l.To.IsSCP() || l.StoppedByDefence() {
			continue
		}
		failure, mistranslated := c.nrfFailureBehind(l)
		if !mistranslated {
			continue
		}
		// Only time ties a call to a request, unless the SCP's own cause speaks of the NRF.
		cause := l.Cause()
		aboutNRF := cause == sbi.CauseNRFUnreachable || cause == sbi.CauseDiscoveryError || cause == sbi.CauseNoProducer
		scp := l.To.Ref
		c.report(Finding{
			Node: scp, Cause: failure.due.cause, Likely: maker.Doubtful || !aboutNRF, Legs: []*tree.Span{l},
			Title: say("%s answers an NRF's failure with the wrong error", scp),
			Message: say("%s %s, and answered %s. For that, clause 6.10.8.2 gives %s.",
				scp, failure.what, answerOf(l), failure.due.text()),
		})
	}
}

// nrfFailureBehind returns the last failure at an NRF while l waited, if nothing that happened there fits l's error.
func (c *Case) nrfFailureBehind(l *tree.Span) (last nrfFailure, mistranslated bool) {
	if held := c.Held; held != nil && held.For == l {
		nrf := held.Server
		discovers := l.Request.Has&leg.HasDiscovery != 0 && sbi.ServiceType(l.Resource.Service) != sbi.NRF
		if nrf.Ref.Type != sbi.NRF || !discovers || nrfUnreachable.fits(l) {
			return last, false
		}
		last = nrfFailure{say("could not connect to %s (frame %d)", nrf.Ref, held.Frame), nrfUnreachable}
		mistranslated = true
	}
	for _, call := range c.Calls {
		if call.For != l {
			continue
		}
		failure, failed := failureOf(call.Call)
		if !failed || failure.due.fits(l) {
			return last, false
		}
		last, mistranslated = failure, true
	}
	return last, mistranslated
}

// failureOf tells how a call failed, where that is known and is a case of clause 6.10.8.2. A token that the NRF denies
// is one of clause 6.10.11.
func failureOf(call *history.Call) (nrfFailure, bool) {
	rejected := say("got %d from %s (frame %d)", call.Status, call.NRF, call.Frame)
	switch {
	case call.Aborted:
		return nrfFailure{say("got no answer from %s (frame %d)", call.NRF, call.Frame), nrfUnreachable}, true
	case call.Relation != "discovery" || call.ByRelay:
		return nrfFailure{}, false
	case call.Empty:
		return nrfFailure{say("found no producer at %s (frame %d)", call.NRF, call.Frame), nrfFoundNobody}, true
	case call.Status >= 500 || call.Status == http.StatusTooManyRequests:
		return nrfFailure{rejected, nrfInTrouble}, true
	default:
		return nrfFailure{rejected, nrfRejectedQuery}, call.Status >= 400
	}
}
