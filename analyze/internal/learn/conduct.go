package learn

import (
	"slices"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

// Conduct records the nodes, the loop defences and the load reports that a trace shows. It needs to know who is who.
func (x *Learner) Conduct(r *route.Route) {
	for i := range r.Hops {
		if h := &r.Hops[i]; h.Leg == nil && h.Node != nil {
			x.Model.Mention(h.Node, r.Root.Start)
		}
	}
	for _, s := range r.Legs {
		if guards := guardsOf(s); s.To.Guards.With(guards) != s.To.Guards {
			x.Model.AddGuards(s.To.At, s.Start, guards)
		}
		if s.Request.Has&leg.HasLoad != 0 {
			var before *leg.Side
			if s.Parent != nil {
				before = &s.Parent.Request
			}
			x.readLoads(r, &s.Request, before, r.SenderOf(s).Node)
		}
		if s.Response.Has&leg.HasLoad != 0 {
			var before *leg.Side
			if c := s.Answering(); c != nil {
				before = &c.Response
			}
			x.readLoads(r, &s.Response, before, s.To)
		}
	}
}

// guardsOf tells which defences the receiver of a leg used or left unused.
func guardsOf(s *tree.Span) (guards network.Guards) {
	c := s.FirstChild
	if s.EntersSidecar() {
		return guards
	}
	ownName := func(entry sbi.Identity) bool {
		return entry.NamesOneRelay() && s.To.Signs(entry.Name) && (!s.To.IsPool || len(s.To.Main.Signatures) == 1)
	}
	rejected := c == nil && s.Cause() == sbi.CauseLoop && len(s.Response.Via) == 0
	if rejected && slices.ContainsFunc(s.Request.Via, func(entry sbi.Identity) bool { return s.To.Signs(entry.Name) }) {
		guards.RejectsOwnName = network.Always
	} else if c != nil && slices.ContainsFunc(s.Request.Via, ownName) {
		guards.RejectsOwnName = network.Never
	}
	if s.Hops == 0 && c == nil && s.Cause() == sbi.CauseHops {
		guards.EnforcesHops = network.Always
	}
	if c != nil && c.Direct && s.Hops >= 0 && !s.Request.HopsInferred && c.Request.AllRead && c.To.IsSCP() {
		guards.DecrementsHops = network.Did(c.Hops >= 0 && c.Hops < s.Hops)
	}
	return guards
}

// readLoads gives each report that a message adds to the node that it is about: the one that it names, or else its
// writer.
func (x *Learner) readLoads(r *route.Route, side, before *leg.Side, writer *network.Node) {
	for _, f := range side.Headers {
		if (f.Name != sbi.Lci && f.Name != sbi.Oci) || (before != nil && before.Holds(f.Name, f.Value)) {
			continue
		}
		for _, load := range sbi.ParseLoads(f.Name, f.Value) {
			about := writer
			if load.About.Name != "" && !couldBe(writer, load.About) {
				claim := network.Claim{Source: network.FromLoad, Identity: load.About, Frame: side.Frame}
				about = r.View.Named(claim, side.Time)
			}
			if about != nil {
				x.Model.AddLoad(about, network.Load{Load: load, Peak: load.Percent, Time: side.Time, Frame: side.Frame})
			}
		}
	}
}

// couldBe reports whether the writer of a load report may be the node that the report names.
func couldBe(writer *network.Node, about sbi.Identity) bool {
	switch {
	case writer == nil:
		return false
	case about.NamesOneRelay():
		return writer.IsRelay() && (len(writer.Signatures) == 0 || writer.GoesBy(about.Name))
	default:
		return !writer.IsRelay() && (writer.Instance() == "" || writer.Instance() == about.Name)
	}
}
