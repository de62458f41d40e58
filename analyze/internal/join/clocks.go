package join

import (
	"cmp"
	"maps"
	"slices"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/nodes"
)

// clocks corrects for inputs whose clocks disagree, before legs are joined. A
// relay can't send a request before it has it, nor pass back a response that it
// has not got. That bounds the offset between two inputs, even where it is not
// yet known which leg belongs to which.
type clocks struct {
	// ahead is how far each input's clock is ahead. It carries over to requests that tell nothing.
	ahead map[int32]int64
}

// bound limits how far the clock of child is ahead of that of parent.
type bound struct {
	parent, child int32
	least, most   int64
}

// margin keeps a corrected child strictly inside its parent.
const margin = 1000

// correct sets each leg's Start and Done on one clock.
func (k *clocks) correct(legs []*leg.Leg) {
	input := legs[0].First().Input
	if !slices.ContainsFunc(legs, func(l *leg.Leg) bool { return l.First().Input != input }) {
		return
	}
	for _, l := range legs {
		l.SetClock(nil)
	}
	if rotated(legs) {
		return
	}
	whole := slices.DeleteFunc(slices.Clone(legs), func(l *leg.Leg) bool { return l.Request.Message == nil })
	if !k.satisfy(append(boundsByAddress(whole), boundsByLength(whole)...)) {
		k.satisfy(boundsByAddress(whole))
	}
	for _, l := range legs {
		l.SetClock(k.ahead)
	}
}

// rotated reports whether a connection goes on from one input in another, which then have the same clock.
func rotated(legs []*leg.Leg) bool {
	inputs := map[*nodes.Conn]int32{}
	return slices.ContainsFunc(legs, func(l *leg.Leg) bool {
		before, seen := inputs[l.Conn]
		inputs[l.Conn] = l.First().Input
		return (seen && before != l.First().Input) || (l.Answered() && l.Response.Input != l.First().Input)
	})
}

// satisfy moves the offsets as little as the bounds ask, and reports whether that can be done.
func (k *clocks) satisfy(bounds []bound) bool {
	ahead := map[int32]int64{}
	maps.Copy(ahead, k.ahead)
	for round := range min(len(bounds), mostLinks) + 3 {
		settled := true
		for _, b := range bounds {
			offset := ahead[b.child] - ahead[b.parent]
			switch {
			case b.least <= offset && offset <= b.most:
				continue
			case round < 2 && b.least > -mostSkew: // the way there takes about as long as the way back
				ahead[b.child] = ahead[b.parent] + (b.least+b.most)/2
			case offset > b.most:
				ahead[b.child] = ahead[b.parent] + b.most
			default:
				ahead[b.parent] = ahead[b.child] - b.least
			}
			settled = false
		}
		if settled {
			if k.ahead = ahead; slices.ContainsFunc(bounds, func(b bound) bool { return abs(ahead[b.child]) > 4*mostSkew }) {
				k.ahead = nil // mistakes have added up
			}
			return true
		}
	}
	return false
}

// mostLinks bounds the work for one bucket.
const mostLinks = 64

// link is the legs from one address to one node that one input holds.
type link struct {
	src          *nodes.Host
	dst          *nodes.Node
	input        int32
	starts, ends []int64 // ends is sorted latest first, and holds only those of responses
}

func linksOf(legs []*leg.Leg) []*link {
	var links []*link
	for _, l := range legs {
		at := slices.IndexFunc(links, func(k *link) bool { return k.src == l.Conn.Src && k.dst == l.Dst() && k.input == l.Request.Input })
		if at < 0 {
			if at = len(links); at == mostLinks {
				return nil
			}
			links = append(links, &link{src: l.Conn.Src, dst: l.Dst(), input: l.Request.Input})
		}
		if links[at].starts = append(links[at].starts, l.Start); l.Answered() {
			links[at].ends = append(links[at].ends, l.Done)
		}
	}
	for _, k := range links {
		slices.Sort(k.starts)
		slices.SortFunc(k.ends, func(a, b int64) int { return cmp.Compare(b, a) })
	}
	return links
}

// boundsByAddress compares the links into a relay with those from its address: its nth request out comes after its nth request in.
func boundsByAddress(legs []*leg.Leg) (bounds []bound) {
	links := linksOf(legs)
	for _, out := range links {
		relay, arrived, answered := out.src.Listener(), 0, 0
		for _, in := range links {
			if in.dst == relay {
				arrived, answered = arrived+len(in.starts), answered+len(in.ends)
			}
		}
		for _, in := range links {
			if in.dst != relay || in.input == out.input || len(out.starts) > arrived {
				continue
			}
			b, elsewhere := bound{in.input, out.input, -mostSkew, mostSkew}, arrived-len(in.starts)
			for n := elsewhere; n < len(out.starts); n++ {
				b.most = min(b.most, out.starts[n]-in.starts[n-elsewhere]-margin)
			}
			for n := elsewhere; n < len(out.ends) && answered == arrived && len(out.ends) == len(out.starts); n++ {
				b.least = max(b.least, out.ends[n]-in.ends[n-elsewhere]+margin)
			}
			if b.least <= b.most {
				bounds = append(bounds, b)
			}
		}
	}
	return bounds
}

// boundsByLength serves relays that share an address. If the legs are those of one request, each lies inside the next longer one.
func boundsByLength(legs []*leg.Leg) (bounds []bound) {
	slices.SortStableFunc(legs, func(a, b *leg.Leg) int { return cmp.Compare(length(b), length(a)) })
	outer := map[int32]*leg.Leg{}
	for i, c := range legs {
		if p := outer[c.Request.Input]; !c.Answered() || (p != nil && (c.Start < p.Start || c.Done > p.Done)) {
			return nil
		}
		if outer[c.Request.Input] = c; i == 0 {
			continue
		}
		p := legs[i-1]
		if !p.Routed() || !sameRequest(c, p) || c.Status != p.Status || !c.Conn.Src.Shared() && c.Conn.Src == p.Conn.Src {
			return nil
		}
		if b := (bound{p.Request.Input, c.Request.Input, max(c.Done-p.Done+margin, -mostSkew), min(c.Start-p.Start-margin, mostSkew)}); b.least > b.most {
			return nil
		} else if b.parent != b.child {
			bounds = append(bounds, b)
		}
	}
	return bounds
}
