// Package corenet makes up a 5G core from a seed, writes its traffic as capture
// files, and judges an analysis of those files against what really happened.
//
// A core has 2 to 5 relays in a row, each with its own site. A relay is one host
// or a pool of pods, and may rewrite what it forwards. Any pod may have a sidecar.
// About half of the cores have one wrong route, which makes a ring.
package corenet

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"time"
)

// Options override what a seed would pick.
type Options struct {
	// Requests is the least number of requests. With 0 the seed picks 30 to 150.
	// Packets are written as they are made; only the truth, about 1 KB a request, stays in memory.
	Requests int
	// Tidy leaves out pools, sidecars and rewriting.
	Tidy bool
}

// Network is a core, the requests that it carried, and the files that show them.
type Network struct {
	Seed     uint64
	Requests []*Request
	// Files lists the captures of each view. A view that saw no packet has none.
	Files map[View][]string

	dice          *rand.Rand
	relays, nfs   []*Node
	via           bool // relays add themselves to Via
	detectsLoops  bool // SCPs reject a request whose Via names them
	hopBudget     int  // the Max-Forward-Hops that clients send; 0 for no header
	room          int  // how often a relay takes one request before it runs out of room
	localhostApps bool // sidecars hand requests to 127.0.0.1, and not from 127.0.0.6
	wrong         *wrongRoute

	owners  map[string]place // by address or name
	legs    map[legKey]*Leg
	pending []*Leg // made and not yet written
}

// Node is a network function or a relay: one host, or a pool of pods.
type Node struct {
	Type, Name string
	Address    netip.AddrPort // where it is reached; for a pool, the service address
	Pods       []*Pod

	instance string
	site     int // the index of the relay that it is, or that serves it
	plmn     int
	rewrites rewrites
	next     map[*Node]*Node // a relay's next hop by target
	spare    *Node           // the producer that a relay picks when this one is congested
}

// Pod is one instance of a Node.
type Pod struct {
	Node    *Node
	Name    string     // what it signs with
	Address netip.Addr // what it sends from
	Sidecar bool
}

// Request is one request of a client, with all that it caused.
type Request struct {
	Legs []*Leg // each after its parent
	// Ring lists the relays of the first ring, from the one reached twice to the one that sent back.
	Ring []*Node
	// Callback is the path of a notification, and empty for other requests.
	Callback string

	faults []fault
	// alike lists the requests, this one among them, that are the same in every byte and in flight together.
	alike []*Request
}

// fault is a true finding other than a loop.
type fault struct {
	kind string
	pod  *Pod
}

type legKind int

const (
	betweenPods legKind = iota
	toSidecar           // from an application, redirected to its own sidecar
	fromSidecar         // from a sidecar to its application
)

// Leg is one exchange.
type Leg struct {
	Request  *Request
	From, To *Pod
	Src      netip.AddrPort
	Stream   uint32
	Status   int  // 0 where the sender gave up
	Origin   *Pod // who made the response

	kind       legKind
	depth      int // how many relays the request had passed
	start, end time.Time
	ask, reply *message // nil once written
}

// legKey identifies a leg. It lacks the destination, which address translation
// changes; no two connections of a Network share a source port.
type legKey struct {
	src    netip.AddrPort
	stream uint32
}

var epoch = time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)

const (
	// meanGap between requests is near the time that one takes, so that many overlap.
	meanGap = 8 * time.Millisecond
	// maxPending legs wait to be written: enough to make sorting them cheap, and only a few megabytes.
	maxPending = 4096
)

// Generate makes the core of a seed and writes each view into its own folder
// under folder. A view's files don't depend on which other views are asked for.
func Generate(folder string, seed uint64, options Options, views ...View) (*Network, error) {
	n := newNetwork(seed, options.Tidy)
	count := 30 + n.dice.IntN(121)
	if options.Requests > 0 {
		count = options.Requests
	}
	out := newRecorder(n, folder, views, time.Duration(count)*meanGap)
	var err error
	for now := epoch; len(n.Requests) < count && err == nil; {
		before := len(n.Requests)
		n.act(now)
		now = now.Add(n.between(0, 2*meanGap*time.Duration(len(n.Requests)-before)))
		if len(n.pending) >= maxPending {
			err = out.write(now)
		}
	}
	if err == nil {
		err = out.write(epoch.AddDate(100, 0, 0))
	}
	return n, errors.Join(err, out.close())
}

func (n *Network) chance(percent int) bool { return n.dice.IntN(100) < percent }

func (n *Network) between(least, most time.Duration) time.Duration {
	return least + time.Duration(n.dice.Int64N(int64(most-least)))
}

func pick[T any](dice *rand.Rand, from []T) T { return from[dice.IntN(len(from))] }
