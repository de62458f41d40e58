package subscriber

import (
	"bytes"
	"cmp"
	"net/http"
	"strings"

	"sbiscope/analyze/internal/leg"
	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

const authService = "nausf-auth"

// learn makes and ends the ties that a request shows.
func (f *Follower) learn(q *request) {
	owner := q.resource.key
	if q.resource.kind == callback {
		owner = q.resource.owner
	}
	switch status := q.Root.Status; {
	case status == http.StatusCreated, status == http.StatusSeeOther:
		owner = cmp.Or(owner, f.created(q))
	case q.Root.IsRedirect():
		f.moved(q)
	case q.releases():
		f.release(q)
	}
	for _, text := range q.callbacks {
		f.offered(q, parseURI(text), owner)
	}
	for _, text := range q.references {
		f.referred(q, parseURI(text))
	}
}

// releases reports whether the request ended the context that it is under.
func (q *request) releases() bool {
	if q.resource.key == 0 || q.resource.kind != context {
		return false
	}
	rest := strings.TrimSuffix(q.resource.rest, "/")
	asks := rest == "/release" || rest == "/delete" || (rest == "" && q.asked.Method == http.MethodDelete)
	return asks && (q.succeeded() || q.Root.Status == http.StatusNotFound)
}

func (f *Follower) release(q *request) {
	t := q.resource.tie
	if t.until == 0 {
		t.until = max(q.end()+1, 1) // a request of the same millisecond may have been earlier
		f.ties.set(q.resource.key, t)
	}
}

// location returns the Location that the client got. An inferred one may be that of an earlier response.
func (q *request) location() string {
	answer := &q.Root.Response
	for i := range answer.Headers {
		if f := &answer.Headers[i]; f.Name == "location" && f.Marks&decode.ValueInferred == 0 {
			return f.Value
		}
	}
	return ""
}

// created ties the resource that a request made, and returns its key or 0.
func (f *Follower) created(q *request) key {
	if q.resource.key != 0 && q.resource.kind == context {
		return 0 // it is under that one
	}
	if q.inPath && len(q.callbacks) == 0 && q.asked.Method == http.MethodPut {
		return 0 // its path is that of the request
	}
	var made key
	location := parseURI(q.location())
	if location.path != "" {
		made = f.createdAt(q, location)
	}
	// Only the AUSF is known to link what is not under its Location, so other answers are searched only without one.
	answer := &q.Root.Response
	mayLink := answer.HasBody && !q.inPath && (made == 0 || q.asked.Resource.Service == authService)
	if mayLink && bytes.Contains(answer.Body, []byte("_links")) {
		for name, value := range sbi.Strings(answer.Body) {
			if name != "href" {
				continue
			}
			link := parseURI(value)
			if made == 0 || link.authority != location.authority || !isUnder(link.path, location.path) {
				f.linked(q, link)
			}
		}
	}
	return made
}

func (f *Follower) createdAt(q *request, u uri) key {
	asked := strings.TrimRight(q.asked.Resource.Resource, "/")
	root, resource := f.rootOf(q, u)
	id := resource[strings.LastIndexByte(resource, '/')+1:]
	isPost := q.asked.Method == http.MethodPost && asked != ""
	switch parent := strings.TrimSuffix(resource[:len(resource)-len(id)], "/"); {
	case root == 0:
		return 0
	case q.inPath && len(q.callbacks) == 0 && sbi.SubscriberIn(resource) != "":
		return 0
	case isPost && isUnder(asked, resource):
		return 0 // the collection itself, which is everybody's
	case isPost && parent == asked:
	case !isID(id) && !q.inPath && !(uri{path: resource}).hasID(""):
		return 0
	case isPost && parent == "": // free5GC gives the reference alone
		resource = asked + "/" + id
	case isPost && isID(id) && strings.HasSuffix(asked, "s") && q.Root.Status == http.StatusCreated:
		// Open5GS has named another collection than the one under which it then serves the resource.
		member := root.under(asked).child(id)
		f.tieContext(q, root.under(resource))
		f.tieContext(q, member)
		return member
	}
	made := root.under(resource)
	f.tieContext(q, made)
	return made
}

// isUnder reports whether a path is that parent or lies below it.
func isUnder(path, parent string) bool {
	rest, ok := strings.CutPrefix(path, parent)
	return ok && (rest == "" || rest[0] == '/')
}

// linked ties a link of a new resource, such as that for the confirmation of an authentication.
func (f *Follower) linked(q *request, u uri) {
	root, resource := f.rootOf(q, u)
	if root != 0 && isUnder(resource, q.asked.Resource.Resource) && (uri{path: resource}).hasID("") {
		f.tieContext(q, root.under(resource))
	}
}

// rootOf cuts a URI of a response into the key of its apiRoot, or 0 where that is unknown, and the rest of its path.
func (f *Follower) rootOf(q *request, u uri) (root key, resource string) {
	resource = sbi.SplitPath(u.path).Resource
	prefix, last := u.path[:len(u.path)-len(resource)], q.Branch[len(q.Branch)-1]
	direct := reachedProducer(last)
	switch chosen := q.Root.Response.Get(sbi.TargetAPIRoot); {
	case u.authority != "":
		root = keyOfHost(u.authority).under(prefix)
	case chosen != "":
		target := leg.ParseTarget(chosen)
		root = keyOfHost(target.Authority).under(cmp.Or(prefix, target.Prefix))
	case direct:
		root = f.producers.host(last).under(cmp.Or(prefix, last.Prefix()))
	case last.Target != nil:
		root = keyOfHost(last.Target.Authority).under(cmp.Or(prefix, last.Target.Prefix))
	default:
		return 0, ""
	}
	if direct && q.Root.Status == http.StatusCreated {
		f.producers.learn(last, root)
	}
	return root, resource
}

// tieContext gives a context to the request's subscriber. Whoever had it before has lost it, even to nobody known.
func (f *Follower) tieContext(q *request, k key) {
	t := tie{kind: context, since: q.start(), brief: q.asked.Resource.Service == authService}
	if last := q.Branch[len(q.Branch)-1]; q.Root.Status == http.StatusCreated && reachedProducer(last) {
		t.owner = f.producers.endpoint(last)
	}
	old, known := f.ties.get(k)
	isOpen := known && old.subscriber != nil && old.until == 0
	isSame := isOpen && f.resolve(*old.subscriber) == q.subscriber
	switch {
	case known && old.subscriber == nil:
	case isSame && q.Root.Status != http.StatusCreated:
	case isOpen && !isSame && t.owner != 0 && old.owner != 0 && old.owner != t.owner:
		f.ties.share(k) // two servers write one apiRoot, and each counts for itself
	case q.subscriber == "":
		f.ties.drop(k)
	default:
		f.put(k, t, q)
	}
}

// moved ties the place to which a request for a context or a callback was redirected.
func (f *Follower) moved(q *request) {
	if q.resource.key == 0 {
		return
	}
	u := parseURI(q.location())
	path, endsAlike := strings.CutSuffix(u.path, strings.TrimSuffix(q.resource.rest, "/"))
	u.path = path
	if !endsAlike || u.authority == "" || !u.hasID("") {
		return
	}
	t := q.resource.tie
	if t.kind == context {
		t.owner, u.query = 0, ""
	}
	f.claim(q, u.key(), t)
}

// offered ties a callback URI, which ends with the context that it was given for.
func (f *Follower) offered(q *request, u uri, owner key) {
	if u.authority == "" || !u.hasID(q.asked.UserAgent) {
		return
	}
	if q.succeeded() && q.subscriber != "" {
		f.claim(q, u.key(), tie{kind: callback, owner: owner, since: q.start()})
	} else if f.isAnothers(q, u.key()) {
		f.ties.share(u.key())
	}
}

// referred ties a context that a request names in its body, such as one that passes from one AMF to another.
func (f *Follower) referred(q *request, u uri) {
	if u.authority == "" || q.subscriber == "" || !q.succeeded() || !u.hasID("") {
		return
	}
	if _, known := f.ties.get(u.key()); !known {
		f.put(u.key(), tie{kind: context, since: q.start()}, q)
	} else if f.isAnothers(q, u.key()) {
		f.ties.drop(u.key())
	}
}

// claim makes a tie, unless its URI is shared or thereby turns out to be.
func (f *Follower) claim(q *request, k key, t tie) {
	old, known := f.ties.get(k)
	switch {
	case known && old.subscriber == nil:
	case f.isAnothers(q, k):
		f.ties.share(k)
	case known && t.owner == 0 && f.ties.applies(&old, q.end()):
	default:
		f.put(k, t, q)
	}
}

// isAnothers reports whether a key is still tied to another subscriber than the request's.
func (f *Follower) isAnothers(q *request, k key) bool {
	old, known := f.ties.get(k)
	return known && f.ties.applies(&old, q.end()+1) && f.resolve(*old.subscriber) != q.subscriber
}
