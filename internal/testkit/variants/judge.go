package main

import (
	"fmt"
	"slices"
)

// kind sorts wrong claims.
type kind string

const (
	falseLoop       kind = "false loop"
	wrongCloser     kind = "wrong certain closer"
	wrongRing       kind = "wrong certain ring"
	wrongOriginator kind = "wrong certain originator"
	misnamedNode    kind = "misnamed node"
	doubledIncident kind = "doubled incident"
	// relayAsClient is a relay that bears the name in a User-Agent which it passed on. It is only counted:
	// without Via, a relay whose inbound link is untapped looks just like that client.
	relayAsClient kind = "relay taken for a client"
)

// kinds lists those that fail the check.
var kinds = []kind{falseLoop, wrongCloser, wrongRing, wrongOriginator, misnamedNode, doubledIncident}

// verdict holds a variant's wrong claims, and how many claims were checked.
type verdict struct {
	offences map[kind][]string
	checked  map[kind]int
}

func (v verdict) check(k kind, right bool, format string, args ...any) {
	v.checked[k]++
	if !right {
		v.offences[k] = append(v.offences[k], fmt.Sprintf(format, args...))
	}
}

// judge compares the analysis of a variant with that of the whole capture.
func (t *truth) judge(got analysis) verdict {
	v := verdict{map[kind][]string{}, map[kind]int{}}
	for _, tr := range got.traces {
		t.judgeLoops(v, tr)
		t.judgeOriginator(v, tr)
	}
	seen := map[node]bool{}
	for _, n := range got.allNodes() {
		if seen[*n] || n.Name == "" {
			continue
		}
		seen[*n] = true
		if t.clients[n.Name] && !got.reaches(n.Address) {
			v.check(relayAsClient, !t.misnamed(*n), "%s", n)
		} else {
			v.check(misnamedNode, !t.misnamed(*n), "%s", n)
		}
	}
	if count := len(loopsIn(got.Incidents)); count > 0 && t.ringCount > 0 {
		v.check(doubledIncident, count <= t.ringCount, "%d loop incidents, truly %d", count, t.ringCount)
	}
	return v
}

// reaches reports whether any leg goes to an address.
func (a analysis) reaches(address string) bool {
	to := func(l leg) bool { return l.Dst.Addr().String() == address }
	return slices.ContainsFunc(a.traces, func(t *trace) bool { return slices.ContainsFunc(t.Legs, to) })
}

// isWrong reports whether the variant has an offence that fails the check.
func (v verdict) isWrong() bool {
	return slices.ContainsFunc(kinds, func(k kind) bool { return len(v.offences[k]) > 0 })
}

func (t *truth) judgeLoops(v verdict, tr *trace) {
	var actual []finding
	for _, l := range tr.Legs {
		if match, ok := t.legs[l.legKey]; ok {
			actual = append(actual, loopsIn(match.trace.Findings)...)
		}
	}
	for _, claim := range loopsIn(tr.Findings) {
		v.check(falseLoop, len(actual) > 0, "trace %s: %s loop %v", tr.ID, claim.Confidence, claim.Cycle)
		if len(actual) == 0 || !claim.isCertain() {
			continue
		}
		sameCloser := func(f finding) bool { return t.fits(claim.Node, f.Node) }
		v.check(wrongCloser, slices.ContainsFunc(actual, sameCloser),
			"trace %s: %s, truly %s", tr.ID, claim.Node, actual[0].Node)
		if len(claim.Cycle) > 0 {
			sameRing := func(f finding) bool { return len(f.Cycle) == 0 || t.fitsRing(claim.Cycle, f.Cycle) }
			v.check(wrongRing, slices.ContainsFunc(actual, sameRing),
				"trace %s: %v, truly %v", tr.ID, claim.Cycle, actual[0].Cycle)
		}
	}
}

// fitsRing reports whether two cycles are one ring, from whichever relay each starts.
func (t *truth) fitsRing(claim, actual []*node) bool {
	for shift := range actual {
		if slices.EqualFunc(claim, slices.Concat(actual[shift:], actual[:shift]), t.fits) {
			return true
		}
	}
	return false
}

// judgeOriginator asks who made the error on the legs without a parent, since a variant may show only part of a trace.
func (t *truth) judgeOriginator(v verdict, tr *trace) {
	if tr.Originator == nil || !tr.Failure.isCertain() {
		return
	}
	var actual []*node
	for _, l := range tr.Legs {
		match, ok := t.legs[l.legKey]
		if ok && l.Parent == nil && match.trace.Legs[match.index].Status == tr.Status {
			actual = append(actual, match.originator())
		}
	}
	right := slices.ContainsFunc(actual, func(n *node) bool { return t.fits(tr.Originator, n) })
	v.check(wrongOriginator, right, "trace %s: %d from %s, truly from %v", tr.ID, tr.Status, tr.Originator, actual)
}
