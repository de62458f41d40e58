package corenet

import (
	"net/http"
	"slices"
	"strconv"
	"time"

	"golang.org/x/net/http2/hpack"
)

// fate is what happens to a request, unless a ring stops it first.
type fate int

const (
	served       fate = iota
	refused           // by the producer
	reselected        // the producer is congested, and its spare serves
	allCongested      // the spare is congested too
	relayFails
	relayGivesUp // on a silent producer
	clientGivesUp
)

// A relay gives up before the client does, so that its 504 still arrives.
const (
	relayPatience  = 2 * time.Second
	clientPatience = 3 * time.Second
	// resetDelay is the time in which a cancellation moves on by one leg.
	resetDelay = 50 * time.Microsecond
)

// journey takes one request through the network.
type journey struct {
	*Network
	request        *Request
	client, target *Node
	start          time.Time
	fate           fate
	failing        *Node // the relay that fails, if one does
}

// answer is a response, or with status 0 the moment at which someone stops waiting for one.
type answer struct {
	message
	status int
	origin *Pod
	at     time.Time
}

func (n *Network) hopDelay() time.Duration {
	return n.between(80*time.Microsecond, 600*time.Microsecond)
}

// send takes a request to a pod of the next node, through the sidecars of both, and brings the answer back.
func (j *journey) send(m message, from *Pod, next *Node, at time.Time, passed []*Node) answer {
	to, first := pick(j.dice, next.Pods), len(j.request.Legs)
	addLeg := func(kind legKind) {
		ask := m
		leg := &Leg{Request: j.request, From: from, To: to, kind: kind, depth: len(passed), start: at, ask: &ask}
		j.request.Legs = append(j.request.Legs, leg)
		at = at.Add(j.hopDelay())
	}
	if from.Sidecar {
		addLeg(toSidecar)
		m = j.throughSidecar(m, from, true)
	}
	addLeg(betweenPods)
	if to.Sidecar {
		m = j.throughSidecar(m, to, false)
		addLeg(fromSidecar)
	}
	legs := j.request.Legs[first:]
	j.pending = append(j.pending, legs...)

	var a answer
	if next.isRelay() {
		a = j.relay(m, to, at, passed)
	} else {
		a = j.produce(m, to, at)
	}
	if a.status == 0 {
		j.blame("unanswered", to)
		for i, leg := range legs {
			leg.end = a.at.Add(time.Duration(first+i) * resetDelay)
		}
		return a
	}
	for i, leg := range slices.Backward(legs) {
		if i < len(legs)-1 {
			waited := a.at.Sub(leg.start).Milliseconds()
			a.message = a.set("x-envoy-upstream-service-time", strconv.FormatInt(waited, 10))
		}
		reply := a.message
		leg.Status, leg.Origin, leg.end, leg.reply = a.status, a.origin, a.at, &reply
		a.at = a.at.Add(j.hopDelay())
	}
	return a
}

// relay rejects a request or forwards it. passed lists the relays before this visit.
func (j *journey) relay(m message, pod *Pod, at time.Time, passed []*Node) answer {
	if before := slices.Index(passed, pod.Node); before >= 0 && j.request.Ring == nil {
		j.request.Ring = slices.Clone(passed[before:])
	}
	if a, ok := j.rejection(m, pod, at, passed); ok {
		return a
	}
	passed = append(slices.Clip(passed), pod.Node)
	next := pod.Node.next[j.target]
	a := j.send(j.forwarded(m, pod, next, at), pod, next, at, passed)
	if spare := next.spare; spare != nil && a.status == http.StatusServiceUnavailable && pod.Node.next[spare] == spare {
		a = j.send(j.forwarded(m, pod, spare, a.at), pod, spare, a.at, passed)
		if a.status < http.StatusBadRequest {
			a.message = a.add("3gpp-sbi-producer-id", "nfinst="+spare.instance)
			a.message = a.add(targetHeader, "http://"+spare.authority())
		} else {
			a.message = a.add("3gpp-sbi-response-info", "request-retransmitted=true")
		}
	}
	if a.status == 0 && j.fate == relayGivesUp {
		lastReset := j.request.Legs[len(j.request.Legs)-1].end
		return problem(pod, lastReset.Add(j.hopDelay()), http.StatusGatewayTimeout, "TARGET_NF_NOT_REACHABLE")
	}
	if j.via {
		a.message = a.add("via", pod.viaEntry())
	}
	return a
}

func (j *journey) rejection(m message, pod *Pod, at time.Time, passed []*Node) (answer, bool) {
	visits := 0
	for _, relay := range passed {
		if relay == pod.Node {
			visits++
		}
	}
	hops, counted := m.hops()
	ownEntry := hpack.HeaderField{Name: "via", Value: pod.viaEntry()}
	switch {
	case j.detectsLoops && pod.Node.Type == "SCP" && slices.Contains(m.fields, ownEntry):
		return problem(pod, at, http.StatusBadRequest, "MSG_LOOP_DETECTED"), true
	case counted && hops == 0 && countsHop(pod.Node, pod.Node.next[j.target]):
		j.blame("hop_exhaustion", pod)
		return problem(pod, at, http.StatusBadGateway, "MAX_SCP_HOPS_REACHED"), true
	case visits >= j.room, pod.Node == j.failing && j.chance(50):
		return j.congested(pod, at), true
	case pod.Node == j.failing:
		return problem(pod, at, http.StatusInternalServerError, "SYSTEM_FAILURE"), true
	}
	return answer{}, false
}

func (j *journey) produce(m message, pod *Pod, at time.Time) answer {
	at = at.Add(j.between(300*time.Microsecond, 6*time.Millisecond))
	switch {
	case j.fate == relayGivesUp:
		return answer{at: j.start.Add(relayPatience)}
	case j.fate == clientGivesUp:
		return answer{at: j.start.Add(clientPatience)}
	case j.fate == allCongested, j.fate == reselected && pod.Node == j.target:
		return j.congested(pod, at)
	case j.fate == refused && j.chance(50):
		return problem(pod, at, http.StatusBadRequest, "MANDATORY_IE_INCORRECT")
	case j.fate == refused:
		return problem(pod, at, http.StatusInternalServerError, "SYSTEM_FAILURE")
	case j.request.Callback != "":
		return reply(pod, at, http.StatusNoContent)
	case m.get(":method") == http.MethodGet:
		return reply(pod, at, http.StatusOK, member("rfspIndex", "1"), member("supportedFeatures", "0"))
	}
	return reply(pod, at, http.StatusCreated, member("supportedFeatures", "0"))
}

func reply(pod *Pod, at time.Time, status int, members ...string) answer {
	m := newMessage(":status", strconv.Itoa(status))
	m.members = members
	return answer{m, status, pod, at}
}

func problem(pod *Pod, at time.Time, status int, cause string) answer {
	a := reply(pod, at, status, `"status":`+strconv.Itoa(status), member("cause", cause))
	a.message = a.add("server", pod.signature())
	return a
}

func (j *journey) congested(pod *Pod, at time.Time) answer {
	j.blame("overloaded", pod)
	return problem(pod, at, http.StatusServiceUnavailable, "NF_CONGESTION")
}

func (j *journey) blame(kind string, pod *Pod) {
	j.request.faults = append(j.request.faults, fault{kind, pod})
}
