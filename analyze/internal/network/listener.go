package network

import (
	"slices"
	"strconv"
	"time"

	"sbiscope/analyze/internal/leg"
	"sbiscope/internal/sbi"
)

const (
	// maxPods bounds the pods, the signatures and the next hops that are kept of one listener. The oldest go first.
	maxPods = 256
	// silence is how long an address must go unused before its next user may be another node. Heartbeats and idle
	// probes come more often.
	silence = int64(time.Minute)
	// successionSightings is how many requests on new connections must show another node where there was no silence.
	successionSightings = 3
)

// listener is what is known of the node that has an endpoint for a span of time.
type listener struct {
	at     Endpoint
	serial int
	// since is when it took the endpoint over from before. Both are zero for the first node there.
	since  int64
	before *listener

	claims claims
	// signatures lists the names with which it signed. A pool's pods may each have their own.
	signatures []signature
	authority  tally[string]
	prefix     string
	// service is the address for which sidecars pick this pod.
	service tally[Endpoint]

	forwarded, served, unfollowed support
	// atHome tells that it sends from its own address or from localhost. pods lists its other addresses.
	atHome bool
	pods   []Endpoint
	next   []Endpoint

	plainProxy, usesTokens bool
	kept, rewritten        leg.Traits
	guards                 Guards
	loads                  []Load
}

type signature struct {
	sbi.Identity
	support support
	inVia   bool
}

func (l *listener) id() string {
	if l.since == 0 {
		return l.at.String()
	}
	return l.at.String() + "#" + strconv.FormatInt(l.since/int64(time.Second), 10)
}

// living returns the node that had the endpoint at that time.
func (l *listener) living(when int64) *listener {
	if l.before != nil && when < l.since {
		return l.before
	}
	return l
}

func (l *listener) clone() *listener {
	c := *l
	c.claims, c.signatures, c.loads = slices.Clone(l.claims), slices.Clone(l.signatures), slices.Clone(l.loads)
	c.pods, c.next = slices.Clone(l.pods), slices.Clone(l.next)
	return &c
}

// role is what the node was seen to do, slips aside.
func (l *listener) role() Role {
	switch {
	case l.forwarded > 0 && !l.forwarded.isOddBeside(l.served):
		return Relay
	case l.served > 0:
		return Producer
	default:
		return NoRole
	}
}

// names lists every name under which the node, or the one before it, can be looked up.
func (l *listener) names() []string {
	if l == nil {
		return nil
	}
	names := l.before.names()
	for i := range l.claims {
		names = append(names, l.claims[i].value.Name)
	}
	for _, s := range l.signatures {
		names = append(names, s.Name)
	}
	names = append(names, authorityName(l.authority.value))
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return name == "" })
}

// authorityName keeps authorities apart from host names in the index of names.
func authorityName(authority string) string {
	if authority == "" {
		return ""
	}
	return "//" + authority
}

func (l *listener) sign(id sbi.Identity, inVia bool) bool {
	if id.Name == "" {
		return false
	}
	for i := range l.signatures {
		if s := &l.signatures[i]; s.Identity == id {
			changed := s.support.add()
			return set(&s.inVia, inVia) || changed
		}
	}
	l.signatures = appendBounded(l.signatures, signature{id, 1, inVia})
	return true
}

// standingSignatures returns a listener's names that are no slip beside its commonest. One that only Server gave may
// have been passed on from a lost leg, so it must not be another listener's, and a pod's must be seen twice.
func (v *View) standingSignatures(l *listener) []sbi.Identity {
	var most support
	for _, s := range l.signatures {
		most = max(most, s.support)
	}
	var standing []sbi.Identity
	for _, s := range l.signatures {
		if !s.support.isOddBeside(most) &&
			(s.inVia || ((s.support > 1 || len(l.pods) == 0) && !v.isSignedMoreOften(s))) {
			standing = append(standing, s.Identity)
		}
	}
	return standing
}

func (v *View) isSignedMoreOften(s signature) bool {
	keys, _ := v.snapshot.named.Get(s.Name)
	more := func(other signature) bool { return other.Identity == s.Identity && other.support > s.support }
	return slices.ContainsFunc(keys, func(k key) bool {
		other, known := v.snapshot.listeners.Get(k)
		return known && slices.ContainsFunc(other.signatures, more)
	})
}

func appendBounded[T any](items []T, item T) []T {
	if len(items) >= maxPods {
		items = slices.Delete(items, 0, 1)
	}
	return append(items, item)
}

func addOnce(items *[]Endpoint, item Endpoint) bool {
	if slices.Contains(*items, item) {
		return false
	}
	*items = appendBounded(*items, item)
	return true
}

// listenerRecord is a listener with what only the writer needs to tell when another node has its endpoint.
type listenerRecord struct {
	listener
	record
	// confirmed is the last sighting in its role, and resumed the first after a silence.
	confirmed, resumed int64
	// challenges counts the sightings in a row, from challenged on, that show another node.
	challenges int
	challenged int64
}

// succession tells whether a sighting on a connection that was first seen at opened shows a new node, and since when.
// A sighting that may, and is not yet enough, is held back.
func (r *listenerRecord) succession(s *Sighting, opened int64) (since int64, holdBack bool) {
	if s.Time-r.lastSeen >= silence && r.lastSeen != 0 {
		r.resumed = s.Time
	}
	if s.Role == NoRole {
		return 0, false
	}
	if role := r.role(); role != NoRole && opened > r.confirmed {
		otherRole := role != s.Role
		if r.resumed > r.confirmed && (otherRole || r.isRenamedBy(s, FromService)) {
			return r.resumed, false
		}
		if otherRole && r.isRenamedBy(s, FromAuthority) {
			return r.challenge(s.Time)
		}
	}
	r.confirmed, r.challenges = max(r.confirmed, s.Time), 0
	return 0, false
}

func (r *listenerRecord) challenge(now int64) (since int64, holdBack bool) {
	r.challenges++
	if r.challenges == 1 {
		r.challenged = now
	}
	if r.challenges < successionSightings {
		return 0, true
	}
	return r.challenged, false
}

// isRenamedBy reports whether a source of the sighting, down to the weakest, contradicts what it said before.
// The pods of a pool may come and go under their own names.
func (l *listener) isRenamedBy(s *Sighting, weakest Source) bool {
	for _, c := range s.Claims {
		if c.Source > weakest || (c.Source.isOwnWord() && len(l.pods) > 0) {
			continue
		}
		for i := range l.claims {
			if l.claims[i].source == c.Source && contradicts(l.claims[i].get(), c.Identity) {
				return true
			}
		}
	}
	return false
}
