// Package subscriber finds whom a request is about, also where it names only a session, a context or a callback.
package subscriber

import (
	"bytes"
	"cmp"
	"net/http"
	"strings"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

// Follower finds the subscriber of each request. Its zero value is ready for use.
type Follower struct {
	// Forgotten counts the sessions and callbacks that were dropped at MaxTies before they ended.
	Forgotten int64

	ties      ties
	producers producers
	spellings spellings
	// current is the request at hand. It is reused for each.
	current request
}

// request is what has been read of one trace.
type request struct {
	*route.Route
	asked *tree.Span
	// named is the identifier that the request itself gives, and subscriber the best one so far.
	named, subscriber string
	// inPath tells that the path names the subscriber, and several that the body names more than one.
	inPath, several bool
	// callbacks and references are the URIs in it that may be one subscriber's own.
	callbacks, references []string
	// resource is the tie that its path is under.
	resource match
}

// start and end are the times of the request and of its response.
func (q *request) start() instant { return instantOf(q.First.Start) }

func (q *request) end() instant {
	if !q.Root.Answered() {
		return q.start()
	}
	return instantOf(q.Root.Done)
}

func (q *request) succeeded() bool { return q.Root.Status >= 200 && q.Root.Status < 300 }

// postsToCollection reports whether the request made a resource at the top of a service, where nothing is tied.
func (q *request) postsToCollection() bool {
	const slashes = len("///") // before the service, its version and the collection
	asked := q.asked.Resource
	return q.Root.Status == http.StatusCreated && asked.Service != "" && strings.Count(asked.Resource, "/") == slashes
}

// Of returns the subscriber of a request, unmasked, or "". That is the SUPI wherever this request or an earlier one
// shows it. Requests must come in about the order in which they end. One that is still open may come again.
func (f *Follower) Of(r *route.Route) string {
	q := &f.current
	*q = request{Route: r, asked: r.Asked(), callbacks: q.callbacks[:0], references: q.references[:0]}
	f.readRequest(q)
	if isOfNRF(q.asked.Resource.Service) { // it keeps nothing for one subscriber
		return q.subscriber
	}
	// Where the path names the subscriber, its resource matters only to the callbacks that live and end with it.
	if (!q.inPath || q.asked.Method == http.MethodDelete || len(q.callbacks) > 0) && !q.postsToCollection() {
		f.follow(q)
	}
	if q.succeeded() {
		f.readResponse(q)
	}
	f.learn(q)
	return q.subscriber
}

func isOfNRF(service string) bool {
	return service == sbi.ServiceDiscovery || service == sbi.ServiceManagement || service == sbi.ServiceToken
}

// readRequest finds the subscriber that the request itself names, and its URIs.
func (f *Follower) readRequest(q *request) {
	side := &q.asked.Request
	var head, body sbi.IDs
	head.ReadText(q.asked.Path)
	q.inPath = head.Best() != "" && head.PEI == ""
	if side.Has&leg.HasCorrelation != 0 {
		head.ReadList(side.Get(sbi.CorrelationInfo))
	}
	if head.SUPI == "" && side.Has&leg.HasDiscovery != 0 {
		head.ReadMember("supi", side.Get(sbi.DiscoveryPrefix+"supi"))
		head.ReadMember("gpsi", side.Get(sbi.DiscoveryPrefix+"gpsi"))
	}
	if side.HasBody && q.asked.Resource.Service != sbi.ServiceManagement {
		for name, value := range sbi.Strings(side.Body) {
			if strings.HasPrefix(value, "http") {
				q.addURI(name, value)
			} else {
				body.ReadMember(name, value)
			}
		}
		if !q.asked.IsCallback() {
			q.readHeaderURIs()
		}
	}
	q.several = body.Several
	inHead, inBody := cmp.Or(head.SUPI, head.Best()), body.Best()
	q.named = f.spellings.usual(inHead, false)
	if inBody != "" && (inHead == "" || (head.SUPI == "" && body.SUPI != "")) {
		q.named = f.spellings.usual(inBody, true)
	}
	q.subscriber = f.resolve(q.named)
	if head.SUPI != "" && body.SUPI != "" && f.spellings.usual(body.SUPI, false) != q.named {
		return
	}
	if (head.SUPI != "" || body.SUPI != "") && q.named != "" && !head.Several && !body.Several {
		for _, other := range [...]string{head.SUCI, head.GPSI, body.SUCI, body.GPSI} {
			if other != "" && (other != body.GPSI || inBody != "") {
				f.alias(q, other)
			}
		}
	}
}

func isSUPI(id string) bool { return strings.HasPrefix(id, "imsi-") || sbi.KindOf(id) == sbi.SUPI }

// follow finds the tie that the request is under, and takes its subscriber unless the request names one.
func (f *Follower) follow(q *request) {
	q.resource = f.resourceOf(q)
	found := q.resource
	if found.key == 0 && q.subscriber == "" && !q.several && len(q.references) == 1 {
		found = f.resourceAt(q.references[0], q.start()) // a notification to a shared URI names its policy
	}
	if found.key == 0 {
		return
	}
	switch tied := f.resolve(*found.subscriber); {
	case q.several:
		f.ties.share(found.key)
		q.resource = match{}
	case q.subscriber == "":
		q.subscriber = tied
	case isSUPI(tied) && isSUPI(q.subscriber) && tied != q.subscriber:
		f.refute(q)
	}
}

// refute drops the tie of a request that has turned out to be about another subscriber.
func (f *Follower) refute(q *request) {
	if q.resource.kind == callback {
		f.ties.share(q.resource.key)
	} else {
		f.ties.drop(q.resource.key)
	}
	q.resource = match{}
}

// readResponse takes the SUPI from the answers of the UDM, the AUSF and the BSF, and the GPSIs from the UDM's.
func (f *Follower) readResponse(q *request) {
	answer := &q.Root.Response
	if !answer.HasBody || q.several {
		return
	}
	resource := q.asked.Resource
	if !isSUPI(q.named) {
		f.readSUPI(q, answer.Body)
	}
	if sbi.ListsGPSIs(resource.Resource) && bytes.Contains(answer.Body, []byte("gpsi")) && isSUPI(q.subscriber) {
		for name, value := range sbi.Strings(answer.Body) {
			if sbi.IsGPSIMember(name) {
				f.alias(q, value)
			}
		}
	}
}

func (f *Follower) readSUPI(q *request, body []byte) {
	if !bytes.Contains(body, []byte(`"supi"`)) {
		return
	}
	// One further down may be an item of a list.
	var ids sbi.IDs
	ids.ReadMember("supi", sbi.JSON(body).Get("supi").Str)
	supi, before := f.spellings.usual(ids.SUPI, true), q.subscriber
	if supi == "" || supi == before {
		return
	}
	q.subscriber = supi
	f.alias(q, cmp.Or(q.named, before))
	if isSUPI(before) {
		f.refute(q)
	}
}

// alias ties a SUCI or a GPSI to the request's SUPI.
func (f *Follower) alias(q *request, id string) {
	kind := sbi.KindOf(id)
	if kind != sbi.SUCI && kind != sbi.GPSI {
		return
	}
	id = f.spellings.usual(id, false)
	if isSUPI(id) { // a SUCI of the null scheme needs no tie
		return
	}
	key := keyOfID(id)
	old, known := f.ties.get(key)
	switch {
	case !known:
		f.put(key, tie{kind: alias, brief: kind == sbi.SUCI, since: q.start()}, q)
	case old.subscriber != nil && *old.subscriber != q.subscriber: // test cores give all their subscribers one MSISDN
		f.ties.share(key)
	}
}

// resolve gives the SUPI of a SUCI or a GPSI where that is known, and else the identifier itself.
func (f *Follower) resolve(id string) string {
	if id == "" || strings.HasPrefix(id, "imsi-") {
		return id
	}
	if t, known := f.ties.get(keyOfID(id)); known && t.subscriber != nil {
		return *t.subscriber
	}
	return id
}

// put ties a key to the request's subscriber.
func (f *Follower) put(key key, t tie, q *request) {
	t.subscriber = f.spellings.keep(q.subscriber)
	f.Forgotten += f.ties.put(key, t, q.end())
}
