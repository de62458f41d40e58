package history

import (
	"time"

	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

// borderLife is how long a request through a SEPP shows that two PLMNs are apart. Nodes are kept as long.
const borderLife = int64(24 * time.Hour)

// Border is a request between two PLMNs that went to a SEPP. It shows that they are not two IDs of one network.
type Border struct {
	SEPP  *network.Node
	Frame int64
}

// Crossing is a leg from a node of one PLMN to a node of another, of which neither is known to be a SEPP.
type Crossing struct {
	Leg    *tree.Span
	Sender *network.Node
	// Border is zero where no earlier request between the two PLMNs was seen at a SEPP.
	Border Border
}

type plmnPair [2]sbi.PLMN

func pairOf(a, b sbi.PLMN) plmnPair {
	if a.MCC > b.MCC || (a.MCC == b.MCC && a.MNC > b.MNC) {
		return plmnPair{b, a}
	}
	return plmnPair{a, b}
}

// linkCrossings notes the borders that a trace shows, and lists its legs that cross from one PLMN to another elsewhere.
func (h *History) linkCrossings(r *route.Route, links *Links) {
	for _, l := range r.Legs {
		to := l.To.Home
		if !to.IsKnown() || l.Tie == tree.BySidecar {
			continue
		}
		sender := senderByAddress(r, l)
		switch {
		case sender == nil || !sender.Home.Proven:
		case l.To.Ref.Type == sbi.SEPP:
			h.noteBorder(l, sender)
		case sender.Home.PLMN != to.PLMN && sender.Ref.Type != sbi.SEPP && !sender.Home.Overlaps(to):
			border, _ := h.borders.Get(pairOf(sender.Home.PLMN, to.PLMN))
			links.Crossings = append(links.Crossings, Crossing{l, sender, border})
		}
	}
}

// senderByAddress returns the node that sent a leg, or nil where only headers tell that, which a SEPP may pass on.
func senderByAddress(r *route.Route, l *tree.Span) *network.Node {
	switch {
	case l.Ends.Listener != nil:
		return l.Ends.Listener
	case l.Direct && l.Tie == tree.ByAddress:
		return l.Parent.To
	case l.Direct && l.Ends.PodSigns && l.Ends.Pool.Same(l.Parent.To):
		return l.Parent.To
	case l.Parent == nil && r.Sender == 0 && r.Hops[0].Node != nil && r.Hops[0].Node.At == l.Ends.From:
		return r.Hops[0].Node
	default:
		return nil
	}
}

// noteBorder takes a leg to a SEPP: from another PLMN's SEPP, or from its own PLMN with a target in another.
func (h *History) noteBorder(l *tree.Span, sender *network.Node) {
	near, far := sender.Home.PLMN, l.To.Home.PLMN
	if sender.Ref.Type != sbi.SEPP && far == near && l.Target != nil {
		far = sbi.PLMNInName(l.Target.Host)
	}
	if !far.IsKnown() || far == near {
		return
	}
	border, known := h.borders.Get(pairOf(near, far))
	if !known {
		border = Border{l.To, l.First().Frame}
	}
	h.borders.Put(pairOf(near, far), border, l.Start)
}
