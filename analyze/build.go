package analyze

import (
	"cmp"
	"time"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze/internal/history"
	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/rules"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/kind"
	"sbiscope/internal/phrase"
	"sbiscope/internal/sbi"
	"sbiscope/internal/wireshark"
)

// trace writes a diagnosed case down, without its messages. failure may be nil.
func (d *door) trace(c *rules.Case, failure *rules.Failure) *Trace {
	root := c.Root
	t := &Trace{
		ID: history.FormatID(c.First.ID()), Start: startOf(c), Status: root.Status, Cause: d.text(root.Cause()),
		Route: make([]*Node, len(c.Hops)), Findings: make([]Finding, len(c.Findings)), Related: related(c),
		Legs: d.legs(c), LegsDropped: c.Dropped,
	}
	if answered := &t.Legs[root.Index]; answered.DurationMS > 0 {
		t.DurationMS = round(answered.OffsetMS + answered.DurationMS)
	}
	d.describe(t, c)
	for i := range c.Hops {
		t.Route[i] = d.node(c.Hops[i].Ref)
	}
	for i := range c.Findings {
		t.Findings[i] = d.finding(&c.Findings[i])
	}
	if failure != nil {
		problem := c.OriginLeg.Problem
		t.Originator = d.node(failure.Node)
		t.Failure = &Failure{
			Finding: d.finding(&failure.Finding), Meaning: failure.Meaning,
			Detail:        d.text(cmp.Or(problem.Detail, failure.Reason.Detail)),
			InvalidParams: d.texts(problem.InvalidParams), RelayedBy: d.nodeList(failure.RelayedBy),
		}
		t.Failure.Clause = failure.Clause
		if failure.Explained {
			t.Failure.Incident = ""
		}
	}
	return t
}

func startOf(c *rules.Case) time.Time { return time.Unix(0, c.First.First().Time).UTC() }

// describe says what was asked for. Where the first leg lacks a part, a later one may have it.
func (d *door) describe(t *Trace, c *rules.Case) {
	for _, l := range c.Branch {
		if t.Method == "" {
			t.Method = d.text(l.Method)
		}
		if t.Target == "" && l.Target != nil {
			t.Target = d.text(l.Target.APIRoot)
		}
		if t.Token == nil {
			t.Token = d.token(c.Reader.Token(l.Leg))
		}
	}
	last := c.Branch[len(c.Branch)-1]
	if t.Target == "" && last.Authority != "" && last.Request.AllKnown && !last.Routed() && last.FirstChild == nil {
		t.Target = d.text(cmp.Or(last.Request.Get(":scheme"), "http") + "://" + last.Authority)
	}
	l := c.Asked()
	t.Path, t.Service, t.Mode = d.text(l.Path), d.text(l.Resource.Service), mode(c, l)
	t.Subscriber = d.masker.Subscriber(c.Subscriber)
	if l.Path != "" && t.Method != "" {
		t.Operation = d.text(t.Method + " " + l.Resource.Template())
	}
	if l.Content() != 0 && l.Request.AllKnown {
		sum := xxh3.HashStringSeed(l.UserAgent, xxh3.HashStringSeed(l.Stamp, l.Content()))
		sum = xxh3.HashStringSeed(l.Method, sum)
		t.Fingerprint = history.FormatID(d.masker.Fingerprint(sum))
	}
}

func (d *door) token(claims *sbi.Claims) *Token {
	if claims == nil {
		return nil
	}
	return &Token{
		d.text(claims.Issuer),
		d.text(claims.Subject),
		d.texts(claims.Audience),
		d.text(claims.Scope),
		claims.Expires,
	}
}

func mode(c *rules.Case, asked *tree.Span) string {
	root, client := c.Root, &c.Hops[0]
	switch {
	case asked.IsCallback():
		return "callback"
	case root.Request.Has&leg.HasDiscovery != 0 && root.Target == nil:
		return "delegated_discovery"
	case root.Routed() || len(c.Hops) > 2 || len(root.Request.Via) > 0:
		return "indirect"
	case root.Request.AllKnown && (client.Ref.Type != "" || !client.Node.Listens()) && !client.Node.Main.Relays:
		return "direct"
	case root.Request.AllKnown && sbi.IsRelay(c.Reader.Product(root.UserAgent).Type):
		return "direct"
	default:
		return ""
	}
}

func related(c *rules.Case) []Related {
	all, links := []Related{}, &c.Links
	if links.Before != nil && links.Redirected {
		all = append(all, Related{history.FormatID(links.Before.ID), "redirected_from"})
	} else if links.Before != nil {
		all = append(all, Related{history.FormatID(links.Before.ID), "retry_of"})
	}
	if links.Continues != 0 {
		all = append(all, Related{history.FormatID(links.Continues), "continues"})
	}
	for _, call := range links.Calls {
		all = append(all, Related{history.FormatID(call.ID), call.Relation})
	}
	for _, need := range c.Needs {
		all = append(all, Related{history.FormatID(need.ID), "depends_on"})
	}
	return all
}

// maxEvidence keeps a finding's frames and filter short enough to read.
const maxEvidence = 8

func confidence(likely bool) string {
	if likely {
		return string(kind.Likely)
	}
	return string(kind.Certain)
}

func (d *door) finding(f *rules.Finding) Finding {
	out := Finding{
		Kind:          string(f.Rule.Kind),
		Severity:      Severity(f.Rule.Severity),
		Confidence:    confidence(f.Likely),
		Incident:      history.FormatID(f.Incident),
		Node:          d.node(f.Node),
		Cycle:         d.nodeList(f.Cycle),
		Clause:        f.Rule.Clause,
		ExtraMessages: f.ExtraMessages,
		Wording: &phrase.Wording[*Node]{
			Title:   d.phrase(f.Title),
			Message: d.phrase(f.Message),
			Advice:  d.phrase(f.Advice),
		},
	}
	out.Title, out.Message, out.Advice = out.Wording.Strings()
	var streams []wireshark.Stream
	for i, l := range f.Legs {
		out.Legs = append(out.Legs, l.Index)
		if i >= maxEvidence && i < len(f.Legs)-1 {
			continue
		}
		out.Frames = append(out.Frames, l.First().Frame)
		if len(f.Legs) == 1 && l.Status >= 300 && l.Request.Message != nil {
			out.Frames = append(out.Frames, l.Response.Frame)
		}
		streams = append(streams, wireshark.Stream{Client: l.Conn.Client, ID: l.Stream})
	}
	out.Filter = wireshark.Filter(streams)
	return out
}
