// Package pace knows how long each node takes by itself, without its waits for others.
package pace

import (
	"slices"
	"time"

	"sbiscope/analyze/internal/bounded"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/tree"
)

const (
	// MinDelay is the least time that can make a client give up.
	MinDelay = int64(100 * time.Millisecond)
	// minFactor is how far above the usual a time must be. Sound nodes spread over about a decade.
	minFactor = 10
	// A node's usual time is the median of its last few that were not slow, of which it needs some.
	maxSamples, minSamples = 16, 3
	// maxPeers bounds the nodes of one type that are compared.
	maxPeers = 32
	// maxSpell is how far a slow answer may lie from a request that got none, for both to be one fault. A node that
	// gives no slow answers is silent, not slow.
	maxSpell = int64(30 * time.Second)
	// life forgets the nodes that are gone.
	life = int64(time.Hour)
)

// Delay is a time that a node took by itself, far above the usual.
type Delay struct {
	Node       *network.Ref
	Own, Usual int64
	// ByPeers tells that Usual is what other nodes of its type take.
	ByPeers bool
	// Answer is a slow answer of the node: its own time, when it came, and in which frame. It is another request's
	// where this one got none.
	Answer, Time, Frame int64
	// MayWait tells that it may be waiting for a request that the capture lacks: none of its own was ever seen, or it
	// is a relay, which may have made another attempt.
	MayWait bool
}

type node struct {
	samples [maxSamples]int64
	count   int
	sends   bool
	// slow is its latest slow answer.
	slow *Delay
}

// Paces holds the times of all nodes.
type Paces struct {
	nodes bounded.Map[string, *node]
	peers map[string][]*node // by NF type, the latest last
}

// New returns Paces that know no node.
func New() *Paces {
	p := &Paces{peers: map[string][]*node{}}
	p.nodes.Life = life
	return p
}

func (p *Paces) of(n *network.Node, now int64) *node {
	known, ok := p.nodes.Use(n.Main.ID, now)
	if !ok {
		known = new(node)
		p.nodes.Put(n.Main.ID, known, now)
	}
	return known
}

// Sent notes that a request of the node's own was captured.
func (p *Paces) Sent(n *network.Node, now int64) { p.of(n, now).sends = true }

// Add takes the own time of the receiver of a leg, which is the least that it took where it gave no answer. It
// returns nil unless that is a delay.
func (p *Paces) Add(l *tree.Span, own int64) *Delay {
	n := p.of(l.To, l.Start)
	delay := p.delay(n, l, own)
	switch {
	case !l.Answered() && (delay == nil || n.slow == nil || max(l.Start-n.slow.Time, n.slow.Time-l.Done) > maxSpell):
		return nil
	case !l.Answered():
		delay.Answer, delay.Time, delay.Frame = n.slow.Answer, n.slow.Time, n.slow.Frame
	case delay != nil:
		delay.Answer, delay.Time, delay.Frame, n.slow = own, l.Done, l.Response.Frame, delay
	default:
		n.samples[n.count%maxSamples] = own
		n.count++
		if nfType := l.To.Ref.Type; n.count == minSamples && nfType != "" {
			peers := p.peers[nfType]
			p.peers[nfType] = append(peers[max(len(peers)+1-maxPeers, 0):], n)
		}
	}
	return delay
}

func (p *Paces) delay(n *node, l *tree.Span, own int64) *Delay {
	if own < MinDelay {
		return nil
	}
	delay := &Delay{Node: l.To.Ref, Own: own, MayWait: !n.sends || l.FirstChild != nil}
	if n.count >= minSamples && own >= minFactor*n.usual() {
		delay.Usual = n.usual()
		return delay
	}
	var usual []int64
	for _, peer := range p.peers[l.To.Ref.Type] {
		if peer != n {
			usual = append(usual, peer.usual())
		}
	}
	if len(usual) == 0 || own < minFactor*median(usual) {
		return nil
	}
	delay.Usual, delay.ByPeers = median(usual), true
	return delay
}

func (n *node) usual() int64 {
	samples := n.samples
	return median(samples[:min(n.count, maxSamples)])
}

func median(values []int64) int64 {
	slices.Sort(values)
	return values[(len(values)-1)/2]
}
