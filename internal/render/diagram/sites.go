package diagram

import (
	"cmp"
	"slices"

	"sbiscope/analyze"
	"sbiscope/internal/sbi"
	"sbiscope/store"
)

const (
	// A hub is called directly by so many nodes, of so many types. An NRF is; a busy UDM has callers of three types.
	minHubCallers, minHubTypes = 8, 5
	// Two relays serve one site where the nodes of one make up a part in so many of what the other gets.
	sharedLoad = 4
	// maxDepth is how far behind its relay a node is looked for: a UDR is at 2.
	maxDepth = 4
	// maxSites is what a page can show. The nodes of smaller sites go with those that have none.
	maxSites = 24
)

// peer is a node of the network, with what the traffic says of its place.
type peer struct {
	*analyze.Node
	in, out []flow
	hub     bool
	inRing  bool
	site    *peer // the relay that stands for its site, or nil
}

// flow is the requests to or from another node.
type flow struct {
	*peer
	requests int64
}

func (p *peer) relays() bool { return sbi.IsRelay(p.Type) }

// peersOf lists the nodes by type and name.
func peersOf(t store.Topology) []*peer {
	peers, byID := make([]*peer, len(t.Nodes)), make(map[string]*peer, len(t.Nodes))
	for i := range t.Nodes {
		peers[i] = &peer{Node: &t.Nodes[i]}
		byID[t.Nodes[i].ID] = peers[i]
	}
	for _, link := range t.Links {
		from, to := byID[link.From], byID[link.To]
		if from == nil || to == nil {
			continue
		}
		requests := max(link.Requests, 1)
		from.out, to.in = append(from.out, flow{to, requests}), append(to.in, flow{from, requests})
		if link.Loops > 0 {
			from.inRing, to.inRing = true, true
		}
	}
	slices.SortFunc(peers, func(a, b *peer) int {
		return cmp.Or(cmp.Compare(a.Type, b.Type), cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID))
	})
	return peers
}

// markHubs finds the nodes that nearly all others call, and whose links would hide the rest.
func markHubs(peers []*peer) {
	for _, p := range peers {
		if p.relays() || p.inRing || len(p.in) < minHubCallers {
			continue
		}
		types := map[string]bool{}
		for _, caller := range p.in {
			if !caller.relays() && caller.Type != "" {
				types[caller.Type] = true
			}
		}
		p.hub = len(types) >= minHubTypes
	}
}

// busiest gives the peer with the most requests among those that qualify, or nil.
func busiest(flows []flow, qualifies func(*peer) bool) *peer {
	var best flow
	for _, f := range flows {
		if f.requests > best.requests && qualifies(f.peer) {
			best = f
		}
	}
	return best.peer
}

// findSites puts each node with the relay that it sends to most, or else that sends to it most, or else with its
// busiest neighbour. Names play no part. It returns the number of sites.
func findSites(peers []*peer) int {
	serving := map[*peer]bool{}
	for _, p := range peers {
		if !p.relays() && !p.hub {
			p.site = cmp.Or(busiest(p.out, (*peer).relays), busiest(p.in, (*peer).relays))
			serving[p.site] = true
		}
	}
	for _, p := range peers {
		// A SEPP that serves no node is the way out of another relay's site.
		if p.relays() && (serving[p] || p.Type != sbi.SEPP) {
			p.site = p
		}
	}
	joinSharedRelays(peers)
	placed := func(p *peer) bool { return p.site != nil }
	for range maxDepth {
		for _, p := range peers {
			if p.site != nil || p.hub {
				continue
			}
			if neighbour := cmp.Or(busiest(p.in, placed), busiest(p.out, placed)); neighbour != nil {
				p.site = neighbour.site
			}
		}
	}
	return keepLargestSites(peers)
}

// joinSharedRelays makes one site of the relays over which the same nodes spread their requests.
func joinSharedRelays(peers []*peer) {
	joined := map[*peer]*peer{}
	root := func(p *peer) *peer {
		for joined[p] != nil {
			joined[p] = cmp.Or(joined[joined[p]], joined[p])
			p = joined[p]
		}
		return p
	}
	for _, relay := range peers {
		if relay.site != relay {
			continue
		}
		for _, other := range partnersOf(relay) {
			if root(relay) != root(other) {
				joined[root(relay)] = root(other)
			}
		}
	}
	for _, p := range peers {
		p.site = root(p.site)
	}
}

// partnersOf lists the relays of its type whose nodes make up much of a relay's traffic. It goes by its clients, or
// where it has none by its producers.
func partnersOf(relay *peer) (partners []*peer) {
	served := func(f flow) bool { return !f.relays() && f.site != nil }
	flows := relay.in
	if !slices.ContainsFunc(flows, served) {
		flows = relay.out
	}
	bySite, total := map[*peer]int64{}, int64(0)
	var others []*peer
	for _, f := range flows {
		if !served(f) {
			continue
		}
		if bySite[f.site] == 0 && f.site != relay && f.site.Type == relay.Type {
			others = append(others, f.site)
		}
		bySite[f.site] += f.requests
		total += f.requests
	}
	slices.SortStableFunc(others, func(a, b *peer) int { return cmp.Compare(bySite[b], bySite[a]) })
	for i, other := range others {
		// Among many relays that share their nodes none has a large part, but a relay's own are the lesser half.
		if bySite[other]*sharedLoad >= total || i == 0 && bySite[relay]*2 < total {
			partners = append(partners, other)
		}
	}
	return partners
}

func keepLargestSites(peers []*peer) int {
	sizes := map[*peer]int{}
	var sites []*peer
	for _, p := range peers {
		if p.site == p {
			sites = append(sites, p)
		}
		sizes[p.site]++
	}
	slices.SortStableFunc(sites, func(a, b *peer) int { return sizes[b] - sizes[a] })
	sites = sites[:min(len(sites), maxSites)]
	for _, p := range peers {
		if !slices.Contains(sites, p.site) {
			p.site = nil
		}
	}
	return len(sites)
}
