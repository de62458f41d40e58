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
		if (s.Request.Has|s.Response.Has)&leg.HasLoad != 0 {
			x.readLoads(r, s)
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
