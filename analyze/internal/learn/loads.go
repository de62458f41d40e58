package learn

import (
	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/tree"
	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

// carrier is the node that put a message with load reports on a link.
type carrier struct {
	node *network.Node
	// relays tells that it may have passed them on. source is then the NF at the unseen end of the route, or nil.
	relays bool
	source *network.Node
}

// readLoads records the reports that first appear on a leg.
func (x *Learner) readLoads(r *route.Route, s *tree.Span) {
	for _, f := range loadFields(&s.Request) {
		if s.Parent == nil || !s.Parent.Request.Holds(f.Name, f.Value) {
			x.addLoads(r, &s.Request, sbi.ParseLoads(f.Name, f.Value), requestCarrier(r, s))
		}
	}
	for _, f := range loadFields(&s.Response) {
		if !cameBack(s, f.Name, f.Value) {
			x.addLoads(r, &s.Response, sbi.ParseLoads(f.Name, f.Value), responseCarrier(r, s))
		}
	}
}

func loadFields(side *leg.Side) (fields []decode.Field) {
	if side.Has&leg.HasLoad == 0 {
		return nil
	}
	for _, f := range side.Headers {
		if f.Name == sbi.Lci || f.Name == sbi.Oci {
			fields = append(fields, f)
		}
	}
	return fields
}

// cameBack reports whether one of the attempts under a leg was answered with that field.
func cameBack(s *tree.Span, name, value string) bool {
	for c := s.FirstChild; c != nil; c = c.NextSibling {
		if c.Response.Holds(name, value) {
			return true
		}
	}
	return false
}

func requestCarrier(r *route.Route, s *tree.Span) carrier {
	by := carrier{node: r.SenderOf(s).Node}
	by.relays = s.Outermost().Parent != nil || len(s.Request.Via) > 0 || (by.node != nil && by.node.Main.IsRelay())
	if s.Parent == nil && r.Sender > 0 {
		by.source = r.Hops[0].Node
	}
	return by
}

func responseCarrier(r *route.Route, s *tree.Span) carrier {
	by := carrier{node: s.To}
	by.relays = s.To.IsRelay() || len(s.Response.Via) > 0 || (s.MayAddressRelay() && !s.To.IsProducer())
	if s == r.Branch[len(r.Branch)-1] {
		by.source = r.Hops[len(r.Hops)-1].Node
	}
	return by
}

func (x *Learner) addLoads(r *route.Route, side *leg.Side, loads []sbi.Load, by carrier) {
	for _, load := range loads {
		about, name := by.subjectOf(load)
		if name.Name != "" {
			about = r.View.Named(network.Claim{Source: network.FromLoad, Identity: name, Frame: side.Frame}, side.Time)
		}
		if about != nil {
			x.Model.AddLoad(about, network.Load{Load: load, Peak: load.Percent, Time: side.Time, Frame: side.Frame})
		}
	}
}

// subjectOf returns the node that a report is about, or else its name, or neither. A relay reports on itself under
// its FQDN, so any other scope is of an NF behind it (clauses 6.3.3 and 6.4.3).
func (by carrier) subjectOf(load sbi.Load) (*network.Node, sbi.Identity) {
	switch {
	case load.About.Name != "" && !by.couldBe(load.About):
		return nil, load.About
	case !by.relays || !load.IsOfNF():
		return by.node, sbi.Identity{}
	case by.source != nil && !by.source.Same(by.node) && !by.source.Main.IsRelay():
		return by.source, sbi.Identity{}
	default:
		return nil, sbi.NewIdentity("", load.Set)
	}
}

// couldBe reports whether the carrier may be the node that a report names.
func (by carrier) couldBe(about sbi.Identity) bool {
	switch n := by.node; {
	case n == nil:
		return false
	case about.NamesOneRelay():
		return n.IsRelay() && (len(n.Signatures) == 0 || n.GoesBy(about.Name))
	default:
		return !by.relays && (n.Instance() == "" || n.Instance() == about.Name)
	}
}
