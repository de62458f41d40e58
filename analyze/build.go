package analyze

import (
	"cmp"
	"time"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze/internal/history"
	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/nodes"
	"sbiscope/analyze/internal/rules"
	"sbiscope/internal/sbi"
	"sbiscope/internal/wireshark"
)

// trace writes a diagnosed case down, without its messages. All captured text passes the masker here.
func (a *Analyzer) trace(c *rules.Case) *Trace {
	root, text := c.Root, a.masker.Text
	t := &Trace{
		ID: history.FormatID(root.ID()), Start: time.Unix(0, root.First().Time).UTC(), Status: root.Status, Cause: text(root.Cause()),
		Route: make([]*Node, len(c.Hops)), Findings: make([]Finding, len(c.Findings)), Related: related(&c.Links),
		Legs: a.legs(c), LegsDropped: c.Dropped,
	}
	t.DurationMS = t.Legs[0].DurationMS
	a.describe(t, c)
	for i := range c.Hops {
		t.Route[i] = (*Node)(c.Hops[i].Ref)
	}
	for i := range c.Findings {
		t.Findings[i] = a.finding(&c.Findings[i])
	}
	if f := c.Failure(); f != nil {
		problem := c.OriginLeg.Problem
		t.Originator = (*Node)(f.Node)
		t.Failure = &Failure{Finding: a.finding(&f.Finding), Meaning: f.Meaning, Detail: text(problem.Detail), RelayedBy: exported(f.RelayedBy)}
		for _, param := range problem.InvalidParams {
			t.Failure.InvalidParams = append(t.Failure.InvalidParams, text(param))
		}
		if t.Failure.Clause = f.Clause; f.Explained {
			t.Failure.Incident = ""
		}
	}
	return t
}

// describe says what was asked for. Where the first leg lacks a part, a later one may have it.
func (a *Analyzer) describe(t *Trace, c *rules.Case) {
	asked := c.Root
	for _, l := range c.Branch {
		if asked.Path == "" {
			asked = l
		}
		t.Method = cmp.Or(t.Method, l.Method)
		if t.Target == "" && l.Target != nil {
			t.Target = a.masker.Text(l.Target.APIRoot)
		}
		if t.Token == nil {
			t.Token = a.token(a.reader.Token(l))
		}
	}
	if last := c.Branch[len(c.Branch)-1]; t.Target == "" && last.Authority != "" && last.Request.Complete && !last.Routed() && last.FirstChild == nil {
		t.Target = a.masker.Text(cmp.Or(last.Request.Get(":scheme"), "http") + "://" + last.Authority)
	}
	t.Path, t.Service, t.Mode = a.masker.Text(asked.Path), asked.Resource.Service, mode(c, asked)
	t.Subscriber = a.masker.Subscriber(subscriber(asked))
	if asked.Path != "" && t.Method != "" {
		t.Operation = a.masker.Text(t.Method + " " + asked.Resource.Template())
	}
	if asked.Key != 0 && asked.Request.Complete {
		sum := xxh3.HashStringSeed(asked.Method, xxh3.HashStringSeed(asked.UserAgent, xxh3.HashStringSeed(asked.Stamp, asked.Key)))
		t.Fingerprint = history.FormatID(a.masker.Fingerprint(sum))
	}
}

func (a *Analyzer) token(claims *sbi.Claims) *Token {
	if claims == nil {
		return nil
	}
	return &Token{a.masker.Text(claims.Issuer), a.masker.Text(claims.Subject), claims.Audience, claims.Scope, claims.Expires}
}

func subscriber(l *leg.Leg) string {
	id := sbi.SubscriberIn(l.Path)
	if id == "" && l.Request.Has&leg.HasCorrelation != 0 {
		id = sbi.SubscriberIn(l.Request.Get(sbi.CorrelationInfo))
	}
	if id == "" && l.Request.Has&leg.HasDiscovery != 0 {
		id = l.Request.Get(sbi.DiscoveryPrefix + "supi")
	}
	if id == "" && l.Request.Message != nil {
		id = sbi.SubscriberInBody(l.Request.Body)
	}
	return id
}

func mode(c *rules.Case, asked *leg.Leg) string {
	switch root := c.Root; {
	case asked.IsCallback():
		return "callback"
	case root.Request.Has&leg.HasDiscovery != 0 && root.Target == nil:
		return "delegated_discovery"
	case root.Routed() || len(c.Hops) > 2 || len(root.Request.Via) > 0:
		return "indirect"
	case root.Request.Complete && (c.Hops[0].Ref.Type != "" || c.Hops[0].Node.Main().Port == 0) && !c.Hops[0].Node.Main().Relays:
		return "direct"
	case root.Request.Complete && sbi.IsRelay(c.Reader.Product(root.UserAgent).Type):
		return "direct"
	default:
		return ""
	}
}

func related(links *history.Links) []Related {
	all := []Related{}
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
	return all
}

// mostEvidence keeps a finding's frames and filter short enough to read.
const mostEvidence = 8

func (a *Analyzer) finding(f *rules.Finding) Finding {
	out := Finding{
		Kind: f.Rule.Kind, Severity: Severity(f.Rule.Severity), Confidence: "certain", Incident: history.FormatID(f.Incident),
		Node: (*Node)(f.Node), Cycle: exported(f.Cycle), Clause: f.Rule.Clause, ExtraMessages: f.ExtraMessages,
		Title: a.masker.Text(f.Title), Message: a.masker.Text(f.Message), Advice: a.masker.Text(f.Advice),
	}
	if f.Likely {
		out.Confidence = "likely"
	}
	var streams []wireshark.Stream
	for i, l := range f.Legs {
		if out.Legs = append(out.Legs, l.Index); i >= mostEvidence && i < len(f.Legs)-1 {
			continue
		}
		out.Frames = append(out.Frames, l.First().Frame)
		if len(f.Legs) == 1 && l.Status >= 300 && l.Request.Message != nil {
			out.Frames = append(out.Frames, l.Response.Frame)
		}
		streams = append(streams, wireshark.Stream{Client: l.Conn.Client, ID: l.Exchange.Stream})
	}
	out.Filter = wireshark.Filter(streams)
	return out
}

func exported(refs []*nodes.Ref) []*Node {
	var all []*Node
	for _, ref := range refs {
		all = append(all, (*Node)(ref))
	}
	return all
}
