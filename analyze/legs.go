package analyze

import (
	"cmp"
	"time"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/rules"
	"sbiscope/analyze/internal/tree"
	"sbiscope/decode"
)

// maxVia bounds the Via names that a leg repeats from its headers, which in a loop grow with each lap.
const maxVia = 128

func (d *door) legs(c *rules.Case) []Leg {
	legs, numbers := make([]Leg, len(c.Legs)), make([]int, 2*len(c.Legs))
	for i, l := range c.Legs {
		out := &legs[i]
		from, to := c.Ends(l)
		*out = Leg{
			Src: l.Conn.Client, Dst: l.Conn.Server, Stream: l.Stream, From: d.node(from), To: d.node(to),
			RouteIndex: l.Hop, Join: l.Tie.String(), Status: l.Status, Outcome: cmp.Or(l.Outcome, decode.Unseen),
		}
		if l.Done != leg.Never && l.Request.Message != nil {
			out.DurationMS = millis(max(l.Done-l.Start, 0))
		}
		out.NodeMS = out.DurationMS
		if l.Parent == nil {
			out.OffsetMS = millis(max(l.Start-c.First.Start, 0))
		} else {
			numbers[2*i], out.Parent = l.Parent.Index, &numbers[2*i]
			place(out, &legs[l.Parent.Index], l)
		}
		if l.Hops >= 0 {
			numbers[2*i+1], out.Hops = l.Hops, &numbers[2*i+1]
		}
		if via := l.Request.Via; len(via) > 0 {
			out.Via = make([]string, min(len(via), maxVia))
			for j := range out.Via {
				out.Via[j] = d.text(via[j].Name)
			}
		}
	}
	return legs
}

func millis(nanoseconds int64) float64 { return float64(nanoseconds/1000) / 1000 }

// place sets a leg's offset, and takes the time that its parent waited for it out of the parent's own.
func place(out, parent *Leg, l *tree.Span) {
	after := millis(l.Start - l.Parent.Start)
	if after < 0 { // the clocks disagree, so share the parent's own time between both ways
		after = max(parent.DurationMS-out.DurationMS, 0) / 2
	}
	out.OffsetMS = round(parent.OffsetMS + after)
	waited := max(parent.DurationMS-after, 0)
	if l.Done != leg.Never {
		waited = min(waited, out.DurationMS)
	}
	parent.NodeMS = round(max(parent.NodeMS-waited, 0))
}

// round drops what floating point adds below a microsecond.
func round(ms float64) float64 { return float64(int64(ms*1000+0.5)) / 1000 }

// addMessages gives each leg its masked request and response.
func (d *door) addMessages(t *Trace, legs []*tree.Span, inputs []string) {
	messages := make([]Message, 2*len(legs))
	for i, l := range legs {
		var before Leg
		var requestBefore, responseBefore uint64
		if l.Parent != nil {
			before, requestBefore, responseBefore = t.Legs[l.Parent.Index], l.Parent.Request.Sum, l.Parent.Response.Sum
		}
		t.Legs[i].Request = d.message(&messages[2*i], &l.Request, before.Request, requestBefore, inputs)
		t.Legs[i].Response = d.message(&messages[2*i+1], &l.Response, before.Response, responseBefore, inputs)
	}
}

// message fills out. A body that hashes as the parent's is masked only once.
func (d *door) message(out *Message, side *leg.Side, parent *Message, parentSum uint64, inputs []string) *Message {
	m := side.Message
	if m == nil {
		return nil
	}
	*out = Message{
		Frame: m.Frame, File: fileOf(m, inputs), Time: time.Unix(0, m.Time).UTC(), BodySize: m.BodySize,
		Headers: d.masker.Fields(m.Headers), Trailers: d.masker.Fields(m.Trailers), HeadersCut: m.HeadersCut,
	}
	if side.Sum != 0 && side.Sum == parentSum {
		out.Body, out.BodyCut = parent.Body, parent.BodyCut
		return out
	}
	body, whole := d.masker.Body(m)
	out.Body, out.BodyCut = body, !whole
	return out
}

func fileOf(m *decode.Message, inputs []string) string {
	if len(inputs) > 1 && m.Input < len(inputs) {
		return inputs[m.Input]
	}
	return ""
}
