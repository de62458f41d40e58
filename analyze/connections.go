package analyze

import (
	"fmt"
	"time"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze/internal/history"
	"sbiscope/analyze/internal/reach"
	"sbiscope/analyze/internal/rules"
	"sbiscope/internal/summary"
	"sbiscope/internal/wireshark"
)

// judgeConnections adds the failed connections that are due to their incidents, where they were to SBI addresses.
func (a *Analyzer) judgeConnections(now int64) {
	for failure := a.connections.Due(now); failure != nil; failure = a.connections.Due(now) {
		v, isSBI := a.connections.Judge(failure, a.view)
		if !isSBI {
			continue
		}
		f := rules.Unreachable(&v)
		f.Incident = a.incidents.AtNode(&f, v.Time)
		t := a.door.connection(&v, &f)
		a.totals.add(&f, example{start: t.Start}, func() Incident { return NewIncident(t, &t.Findings[0]) })
		a.totals.sum(t.Facts, t.Start.UnixNano())
		if a.config.OnConnection != nil {
			a.config.OnConnection(t)
		}
	}
}

// connection writes a failed connection down.
func (d *door) connection(v *reach.Verdict, f *rules.Finding) *Trace {
	id := xxh3.HashString(fmt.Sprint(v.Conn.Client, v.Conn.Server, v.Time/int64(time.Microsecond)))
	t := &Trace{
		ID: history.FormatID(id), Start: time.Unix(0, v.Time).UTC(), Related: []Related{}, Legs: []Leg{},
		Route: []*Node{d.node(v.Client.Ref), d.node(v.Server.Ref)}, Findings: []Finding{d.finding(f)},
	}
	finding := &t.Findings[0]
	finding.Frames, finding.Legs = []int64{v.Frame}, []int{}
	finding.Filter = wireshark.Connection(v.Conn.Client)
	counted := summary.Fact{Key: summary.Key{Kind: summary.Connection, Incident: finding.Incident}, Frame: v.Frame}
	t.Facts = append(d.findingFacts(nil, f, v.Frame), counted)
	return t
}
