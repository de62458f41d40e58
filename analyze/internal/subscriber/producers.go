package subscriber

import (
	"net/netip"
	"strings"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/tree"
)

// maxRoots bounds the apiRoots whose other names are known. A full table starts afresh, and soon has them back.
const maxRoots = 1 << 16

// producers knows the apiRoot that a producer writes in its Location, by the names under which it is reached.
type producers struct {
	// roots holds 0 for a name behind which several apiRoots were seen.
	roots     map[key]key
	endpoints leg.Memo[netip.AddrPort, key]
}

// endpoint is the key of the address that a leg reached, as an authority.
func (p *producers) endpoint(l *tree.Span) key {
	return p.endpoints.Get(l.Conn.Server, func(at netip.AddrPort) key { return keyOfHost(at.String()) })
}

// reachedProducer reports whether a leg is known to have ended at the producer, and not at a relay.
func reachedProducer(l *tree.Span) bool {
	return l.To.IsProducer() || (l.Request.AllKnown && !l.Routed() && !l.To.IsRelay())
}

// host is the key of the authority that a leg was sent to.
func (p *producers) host(l *tree.Span) key {
	if l.Authority == "" {
		return p.endpoint(l)
	}
	return keyOfHost(l.Authority)
}

// learn notes the apiRoot in a Location that was given on a leg to a producer.
func (p *producers) learn(l *tree.Span, root key) {
	if p.roots == nil || len(p.roots) >= maxRoots {
		p.roots = map[key]key{}
	}
	for _, name := range [...]key{p.host(l).under(l.Prefix()), p.endpoint(l).under(l.Prefix())} {
		if old, known := p.roots[name]; !known {
			p.roots[name] = root
		} else if old != root && old != 0 {
			p.roots[name] = 0
		}
	}
}

// match is the tie that a request is under. Its key is 0 for none.
type match struct {
	tie
	key key
	// rest is what the request's path has beyond the tie's, such as "/modify".
	rest string
}

// resourceOf finds the tie of the URI that the client meant. A relay may have chosen another producer, whose
// reference of that name is another's.
func (f *Follower) resourceOf(q *request) match {
	if len(f.ties.all) == 0 || q.asked.Path == "" {
		return match{}
	}
	for _, l := range q.Branch {
		if l.Target != nil && l.Path != "" {
			return f.resourceBehindRelay(l, q.start())
		}
	}
	found, last := f.resourceOn(q.asked, q.start()), q.Branch[len(q.Branch)-1]
	if found.key == 0 && last != q.asked && last.Path != "" && reachedProducer(last) {
		return f.resourceOn(last, q.start())
	}
	return found
}

// maxRelayPrefix is the most segments that a relay's own prefix is taken to have, where nothing shows its end.
const maxRelayPrefix = 3

func (f *Follower) resourceBehindRelay(l *tree.Span, start instant) match {
	root, path := keyOfHost(l.Target.Authority), l.PlainPath()
	if l.Resource.Service != "" && strings.HasSuffix(path, l.Resource.Resource) {
		found := f.resourceUnder(root.under(l.Target.Prefix), l.Resource.Resource, l.Resource.Query, start)
		if found.key != 0 || path == l.Resource.Resource {
			return found
		}
	}
	for range maxRelayPrefix + 1 {
		found := f.search(root.under(l.Target.Prefix), path, l.Resource.Query, start)
		next := strings.IndexByte(path[min(1, len(path)):], '/')
		if found.key != 0 || next < 0 {
			return found
		}
		path = path[next+1:]
	}
	return match{}
}

func (f *Follower) resourceOn(l *tree.Span, start instant) match {
	if l.Authority == "" && !reachedProducer(l) {
		return match{}
	}
	return f.resourceUnder(f.producers.host(l).under(l.Prefix()), l.Resource.Resource, l.Resource.Query, start)
}

// resourceAt finds the tie of a URI in a body.
func (f *Follower) resourceAt(text string, start instant) match {
	u := parseURI(text)
	return f.search(keyOfHost(u.authority), u.path, u.query, start)
}

// resourceUnder searches under an apiRoot, and then under the one that its producer writes.
func (f *Follower) resourceUnder(root key, path, query string, start instant) match {
	found := f.search(root, path, query, start)
	if found.key != 0 {
		return found
	}
	if written := f.producers.roots[root]; written != 0 && written != root {
		return f.search(written, path, query, start)
	}
	return found
}

// maxDepth bounds the segments of a path that are searched.
const maxDepth = 16

// search finds the shortest start of a path that has a tie.
func (f *Follower) search(at key, path, query string, start instant) match {
	for depth := 0; depth < maxDepth; depth++ {
		var segment string
		path = strings.TrimPrefix(path, "/")
		segment, _, _ = strings.Cut(path, "/")
		at, path = at.child(segment), path[len(segment):]
		if t, ok := f.ties.get(at); ok && f.ties.applies(&t, start) {
			return match{t, at, path}
		}
		if query != "" {
			asked := at.asking(query)
			if t, ok := f.ties.get(asked); ok && f.ties.applies(&t, start) {
				return match{t, asked, path}
			}
		}
		if path == "" {
			break
		}
	}
	return match{}
}
