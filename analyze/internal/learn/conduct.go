package learn

import (
	"slices"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/nodes"
	"sbiscope/analyze/internal/route"
	"sbiscope/internal/sbi"
)

// Conduct records the loop defences and the load reports that a trace shows. It needs to know who is who.
func (x *Learner) Conduct(r *route.Route) {
	if sender := r.Hops[r.Sender].Node; r.Root.Resource.Service == sbi.ServiceToken && sbi.IsRelay(x.Reader.Product(r.Root.UserAgent).Type) {
		sender.Main().UsesTokens = true
	}
	for _, l := range r.Legs {
		watchGuards(l)
		if l.Request.Has&leg.HasLoad != 0 {
			var before *leg.Side
			if l.Parent != nil {
				before = &l.Parent.Request
			}
			x.readLoads(&l.Request, before, r.SenderOf(l).Node)
		}
		if l.Response.Has&leg.HasLoad != 0 {
			var before *leg.Side
			if c := l.Answering(); c != nil {
				before = &c.Response
			}
			x.readLoads(&l.Response, before, l.Dst())
		}
	}
}

func watchGuards(l *leg.Leg) {
	dst := l.Dst()
	if name := dst.RelayName(); name != "" && (l.FirstChild != nil || l.Cause() == sbi.CauseLoop) &&
		slices.ContainsFunc(l.Request.Via, func(entry sbi.Identity) bool { return entry.Name == name }) {
		dst.Guards.RejectsOwnName.Saw(l.FirstChild == nil)
	}
	if l.Hops == 0 && l.FirstChild == nil && l.Cause() == sbi.CauseHops {
		dst.Guards.EnforcesHops = true
	}
	if !l.Direct() {
		return
	}
	p := l.Parent
	guards := &p.Dst().Guards
	if via, before := l.Request.Via, p.Request.Via; l.Request.Whole && p.Request.Whole {
		guards.AddsVia.Saw(len(via) > len(before) || (len(via) > 0 && via[len(via)-1] != before[len(before)-1]))
	}
	if p.Hops >= 0 && !p.Request.HopsInferred && l.Request.Whole && dst.IsSCP() {
		guards.DecrementsHops.Saw(l.Hops >= 0 && l.Hops < p.Hops)
	}
}

// readLoads gives each report that a message adds to the node that it is about: the one that it names, or else its writer.
func (x *Learner) readLoads(side, before *leg.Side, writer *nodes.Node) {
	for _, f := range side.Headers {
		if (f.Name != sbi.Lci && f.Name != sbi.Oci) || (before != nil && before.Holds(f.Name, f.Value)) {
			continue
		}
		for _, load := range sbi.ParseLoads(f.Name, f.Value) {
			about := writer
			if load.About.Name != "" && !couldBe(writer, load.About) {
				about = x.Registry.Named(nodes.FromLoad, load.About, side.Frame)
			}
			if about != nil {
				about.Main().Report(load, side.Time, side.Frame)
			}
		}
	}
}

// couldBe reports whether the writer of a load report may be the node that the report names.
func couldBe(writer *nodes.Node, about sbi.Identity) bool {
	switch {
	case writer == nil:
		return false
	case about.NamesOneRelay():
		return writer.IsRelay() && (writer.RelayName() == "" || writer.RelayName() == about.Name)
	default:
		return !writer.IsRelay() && (writer.Instance() == "" || writer.Instance() == about.Name)
	}
}
