// Package reach judges the connections that fail below HTTP: whether they are the core's, and which requests failed
// for them.
package reach

import (
	"net/netip"
	"slices"
	"sort"
	"time"

	"sbiscope/analyze/internal/bounded"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/tree"
	"sbiscope/decode"
	"sbiscope/internal/breakdown"
	"sbiscope/internal/sbi"
)

const (
	// patience is how long a failure waits for the traffic to tell whose address it is.
	patience = int64(15 * time.Second)
	// maxWaiting bounds those that wait.
	maxWaiting = 4096
	// For one leg, the times of maxTried are looked at, and the addresses of maxJudged, so that a scan costs little.
	maxTried, maxJudged = 2048, 128
	// maxPending is how long after its last SYN a connection may still hold requests up. The wait between SYNs doubles.
	maxPending = int64(16 * time.Second)
	// life is how long an address is remembered as the core's.
	life = int64(24 * time.Hour)
)

// Failure is a connection that failed.
type Failure struct {
	Conn *decode.Conn
	breakdown.Breakdown
}

// Verdict is a failed connection to an SBI address.
type Verdict struct {
	*Failure
	Client, Server *network.Node
	// Likely tells that only its port makes it an SBI address.
	Likely bool
	// ServesOthers tells that the address has taken other clients' requests.
	ServesOthers bool
}

// Held is a request that a failed connection held up at the node that For reached.
type Held struct {
	Verdict
	For *tree.Span
	// ByTiming tells that the request does not name the server.
	ByTiming bool
}

// Failures holds the latest failed connections. Its zero value is ready for use.
type Failures struct {
	waiting bounded.Queue[*Failure]
	recent  bounded.Recent[*Failure]
	// parties holds the ends of SBI requests, with no port for a client, and the addresses that targets name.
	parties bounded.Map[network.Endpoint, party]
	// lastConn saves looking at a connection again and again.
	lastConn [256]uint64
}

// party is an endpoint of the core. Of a server, client is one that it served, and several tells of more.
type party struct {
	client  netip.Addr
	several bool
}

// Add takes a failed connection.
func (all *Failures) Add(f *Failure) {
	all.waiting.Push(f)
	all.recent.Add(f)
}

// Learn notes the SBI addresses that a request shows.
func (all *Failures) Learn(r *route.Route) {
	all.parties.Life = life
	for _, l := range r.Legs {
		last := &all.lastConn[l.Conn.ID%uint64(len(all.lastConn))]
		if *last != l.Conn.ID && l.IsSBI() && l.Answered() {
			*last = l.Conn.ID
			server, known := all.parties.Get(network.ServerOf(l.Conn))
			from := l.Conn.Client.Addr()
			several := server.several || (known && server.client.IsValid() && server.client != from)
			all.parties.Put(network.ServerOf(l.Conn), party{from, several}, l.Start)
			all.parties.Put(network.ClientOf(l.Conn), party{}, l.Start)
		}
		if l.Target != nil && !l.Succeeded() {
			all.learnTarget(l)
		}
	}
}

func (all *Failures) learnTarget(l *tree.Span) {
	all.parties.Put(network.ClientOf(l.Conn), party{}, l.Start)
	target, err := netip.ParseAddrPort(l.Target.Authority)
	at := network.Endpoint{Addr: target.Addr(), Port: target.Port()}
	if _, known := all.parties.Get(at); err == nil && !known {
		all.parties.Put(at, party{}, l.Start)
	}
}

// Due returns the next failure that has waited long enough by that time, or nil.
func (all *Failures) Due(now int64) *Failure {
	if all.waiting.Len() == 0 {
		return nil
	}
	age := now - all.waiting.Front().Time
	if all.waiting.Len() <= maxWaiting && age < patience && age > -patience { // a clock may be set back
		return nil
	}
	return all.waiting.Pop()
}

// Judge reports whether a failed connection was to an SBI address.
func (all *Failures) Judge(f *Failure, view *network.View) (Verdict, bool) {
	at, from := network.ServerOf(f.Conn), network.ClientOf(f.Conn)
	server, isParty := all.parties.Get(at)
	withPort, address := view.Given(at)
	usual := isSBIPort(at.Port) || isWebPort(at.Port) || f.ShowsHTTP2
	certain := isParty || withPort || f.ShowsSBI || (address && usual)
	// Any host may fail to reach a web server. It counts where the client is of the core, or no core is known.
	_, byCore := all.parties.Get(from)
	if !certain && !isSBIPort(at.Port) && (!usual || (!byCore && !all.parties.Empty())) {
		return Verdict{}, false
	}
	return Verdict{
		Failure: f, Client: view.Mentioned(network.Mention{Host: from}, f.Time), Server: view.Listener(at, f.Time),
		Likely: !certain, ServesOthers: server.several || (server.client.IsValid() && server.client != from.Addr),
	}, true
}

// isSBIPort knows the port of Open5GS, and those that cores take from the numbers of the specifications.
func isSBIPort(port uint16) bool { return port == 7777 || (port >= 29500 && port < 29600) }

func isWebPort(port uint16) bool { return slices.Contains([]uint16{80, 443, 8000, 8080, 8443}, port) }

// Link finds the connection that a node failed to make while a request waited there, before it gave a server error or
// no answer. It returns nil where there is none.
func (all *Failures) Link(r *route.Route) *Held {
	if len(all.recent) == 0 {
		return nil
	}
	for _, l := range r.Legs {
		// A relay that passed an answer back has reached the node that it came from.
		if (l.Status < 500 && !l.Aborted()) || l.Request.Message == nil || l.PassedOn() != nil || len(l.Response.Via) > 0 {
			continue
		}
		if held := all.holding(l, r.View); held != nil {
			return held
		}
	}
	return nil
}

func (all *Failures) holding(l *tree.Span, view *network.View) (best *Held) {
	// Failures come nearly in the order of time, and SYNs are known to be ignored only some time after they were sent.
	end := sort.Search(len(all.recent), func(i int) bool { return all.recent[i].Time > l.Done+maxPending })
	judged := 0
	for _, f := range slices.Backward(all.recent[max(end-maxTried, 0):end]) {
		began := f.Start >= l.Start && f.Start <= l.Done
		pending := f.Start < l.Start && (f.Time >= l.Start || (f.Kind == breakdown.Ignored && f.Time+maxPending >= l.Start))
		if !began && !pending {
			continue
		}
		judged++
		if judged > maxJudged {
			break
		}
		v, isSBI := all.Judge(f, view)
		if !isSBI || v.Server.Same(l.To) || !mayBeSender(l, &v) {
			continue
		}
		if l.Target != nil && v.Server.Is(l.Target.Authority) {
			return &Held{Verdict: v, For: l}
		}
		if best == nil && began && l.FirstChild == nil && isSender(l, &v, view) && mayBeNextHop(l, v.Server) {
			best = &Held{Verdict: v, For: l, ByTiming: true}
		}
	}
	return best
}

// mayBeSender reports whether nothing shows that another node than the leg's receiver made the connection.
func mayBeSender(l *tree.Span, v *Verdict) bool {
	return v.Client.Same(l.To) || !v.Client.Listens() || v.Client.At.Host() == l.To.At.Host()
}

func isSender(l *tree.Span, v *Verdict, view *network.View) bool {
	from := v.Client.At.Host()
	return v.Client.Same(l.To) || from == l.To.At.Host() || view.SendsFrom(l.To, from.Addr, l.Start) ||
		(from.IsLocalhost() && l.To.At.Addr.IsLoopback())
}

// mayBeNextHop reports whether the receiver of a leg may need that server for it. A relay needs no other producer than
// the one that it was asked for.
func mayBeNextHop(l *tree.Span, server *network.Node) bool {
	wanted, is := sbi.ServiceType(l.Resource.Service), server.Ref.Type
	if !l.Routed() || is == "" || server.IsRelay() || is == sbi.NRF {
		return true
	}
	return is == wanted && (l.Target == nil || server.AddressedAs() == "")
}
