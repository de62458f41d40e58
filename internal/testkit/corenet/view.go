package corenet

import (
	"math/rand/v2"
	"slices"
	"time"
)

// View is a way of capturing a core.
type View string

// The views. The seed picks the site, the links, the rate of loss and the start.
const (
	Whole     View = "whole"
	OneSite   View = "site"
	SomeLinks View = "links" // about a third of the links are untapped
	Lossy     View = "loss"  // 1% to 15% of the packets are lost
	LateStart View = "late"  // the capture begins in the first half of the traffic
)

// Views lists them all.
var Views = []View{Whole, OneSite, SomeLinks, Lossy, LateStart}

// filter reports whether a packet of c that passes a tap is captured. The tap
// is in a pod, or with a nil pod on the network between the hosts.
type filter func(tap *Pod, c *connection, at time.Time) bool

func (n *Network) newFilter(view View, length time.Duration) filter {
	dice := rand.New(rand.NewPCG(n.Seed, uint64(1+slices.Index(Views, view))))
	switch view {
	case OneSite:
		site := dice.IntN(len(n.relays))
		local := func(p *Pod) bool { return p.Node.site == site && !p.Sidecar }
		return func(tap *Pod, c *connection, _ time.Time) bool {
			if tap != nil {
				return tap.Node.site == site
			}
			return local(c.from) || local(c.to)
		}
	case SomeLinks:
		tapped := map[[2]*Node]bool{}
		return func(_ *Pod, c *connection, _ time.Time) bool {
			link := [2]*Node{c.from.Node, c.to.Node}
			if _, decided := tapped[link]; !decided {
				tapped[link] = dice.IntN(3) > 0
			}
			return tapped[link]
		}
	case Lossy:
		percent := 1 + dice.IntN(15)
		return func(*Pod, *connection, time.Time) bool { return dice.IntN(100) >= percent }
	case LateStart:
		start := epoch.Add(time.Duration((0.1 + 0.4*dice.Float64()) * float64(length)))
		return func(_ *Pod, _ *connection, at time.Time) bool { return at.After(start) }
	}
	return func(*Pod, *connection, time.Time) bool { return true }
}
