package history

import (
	"cmp"
	"net/url"
	"sort"
	"strings"
	"time"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

// reach is how many calls or refusals are tried for one leg.
const reach = 128

// Call is a discovery or token request that a relay made for itself.
type Call struct {
	ID                 uint64
	Relation           string // "discovery" or "token"
	Start, Done, Frame int64
	NRF                *network.Ref
	Status             int
	Cause, Detail      string
	// NFType is the type of producer that it is about, or "".
	NFType string
	// Empty marks a discovery that found nobody.
	Empty bool
	// Aborted tells that it is proven to have ended without an answer, and ByRelay that a relay made its error.
	Aborted, ByRelay bool
	// Grant is the token that came of it. Regranted tells that the relay already had one like it.
	Grant     *Grant
	Regranted bool

	sender              *network.Node
	services, requester string
	taken               bool
}

// LinkedCall is a Call with the leg for whose request it was made.
type LinkedCall struct {
	*Call
	For *tree.Span
}

// Grant is a token that the NRF gave.
type Grant struct {
	Scope       string
	Audience    []string
	Expires     time.Time
	Done, Frame int64

	token uint64
}

// noteCall records a trace that is a relay's request to the NRF.
func (h *History) noteCall(r *route.Route, links *Links) {
	root, sender := r.Root, r.Hops[0].Node
	if service := root.Resource.Service; (service != sbi.ServiceDiscovery && service != sbi.ServiceToken) ||
		sender == nil {
		return
	}
	// Some SCPs discover under the consumer's User-Agent, but so does a consumer whose first leg no tap saw.
	self := h.reader.Product(root.UserAgent)
	own := sbi.IsRelay(self.Type) || (self.Type == "" && sender.Main.IsSCP())
	if !own && !sender.Main.IsRelay() {
		return
	}
	done := root.Done
	if done == leg.Never {
		done = root.Start
	}
	call := &Call{
		ID:     r.First.ID(),
		Start:  root.Start,
		Done:   done,
		Frame:  cmp.Or(root.Response.Message, root.Request.Message).Frame,
		Status: root.Status,
		sender: sender,
	}
	call.NRF = r.Hops[len(r.Hops)-1].Ref
	call.Aborted, call.ByRelay = root.Aborted(), r.Originator != nil && sbi.IsRelay(r.Originator.Type)
	if root.Problem != nil {
		call.Cause, call.Detail = root.Problem.Cause, root.Problem.Detail
	}
	if root.Resource.Service == sbi.ServiceDiscovery {
		query, _ := url.ParseQuery(root.Resource.Query) // the parameters that can be read are enough
		call.Relation, call.NFType, call.services = "discovery", query.Get("target-nf-type"), query.Get("service-names")
		call.Empty = root.Status == 200 && root.Response.BodyWhole() && sbi.NamesNobody(root.Response.Body)
	} else {
		form, _ := url.ParseQuery(string(root.Request.Body))
		call.Relation, call.NFType = "token", form.Get("targetNfType")
		call.services, call.requester = form.Get("scope"), form.Get("nfInstanceId")
		call.Grant = readGrant(root, call.services)
		if call.Grant != nil && own {
			links.Regranted = h.noteGrant(call, form)
			call.Regranted = links.Regranted != nil
		}
	}
	h.calls.Add(call)
}

func readGrant(l *tree.Span, asked string) *Grant {
	if l.Status != 200 {
		return nil
	}
	answer := sbi.JSON(l.Response.Body)
	claims := cmp.Or(sbi.ParseClaims(answer.Get("access_token").Str), &sbi.Claims{})
	grant := &Grant{
		cmp.Or(answer.Get("scope").Str, claims.Scope, asked),
		claims.Audience,
		claims.Expires,
		l.Done,
		l.Response.Frame,
		leg.TokenID(answer.Get("access_token").Str),
	}
	if seconds := answer.Get("expires_in").Int(); grant.Expires.IsZero() && seconds > 0 && seconds < 1<<31 {
		grant.Expires = time.Unix(0, l.Done).Add(time.Duration(seconds) * time.Second).UTC()
	}
	return grant
}

// noteGrant records a token, and returns the earlier one that made it needless.
func (h *History) noteGrant(call *Call, form url.Values) *Grant {
	service, _, _ := strings.Cut(call.Grant.Scope, " ")
	service, _, _ = strings.Cut(service, ":")
	for _, name := range []string{"scope", "client_assertion", "client_assertion_type"} {
		form.Del(name)
	}
	key := call.sender.Main.ID + " " + service + " " + form.Encode()
	earlier, ok := h.grants.Get(key)
	if !ok || earlier.Done <= call.Start {
		h.grants.Put(key, call.Grant, call.Done)
	}
	if !ok || earlier.Done > call.Start || earlier.Expires.IsZero() || !sbi.HasScopes(earlier.Scope, call.Grant.Scope) {
		return nil
	}
	if h.reader.Rejections.MayInclude(earlier.token, earlier.Done) { // clause 6.10.11.2.3 asks for a new one
		return nil
	}
	// Renewing a token in the last fifth of its life is good practice.
	life, left := earlier.Expires.Sub(time.Unix(0, earlier.Done)), earlier.Expires.Sub(time.Unix(0, call.Start))
	if left <= max(life/5, 0) {
		return nil
	}
	return earlier
}

// linkCalls finds what each relay asked the NRF between getting the request and passing it on.
func (h *History) linkCalls(r *route.Route, links *Links) {
	if len(h.calls) == 0 {
		return
	}
	for _, l := range r.Legs {
		if !l.Routed() || l.EntersSidecar() || len(links.Calls) > reach {
			continue
		}
		until := l.Done
		if l.LastChild != nil && (l.Status < 400 || l.PassedOn() != nil) {
			until = l.LastChild.Start
		}
		from := sort.Search(len(h.calls), func(i int) bool { return h.calls[i].Done >= l.Start })
		found := map[string]bool{}
		for _, call := range h.calls[from:min(from+reach, len(h.calls))] {
			inTime := call.Start >= l.Start && call.Start <= until && (call.Done <= until || call.Status == 0)
			if inTime && !call.taken && !found[call.Relation] && h.madeFor(call, l) {
				// After a failed call, a relay may ask another NRF.
				call.taken, found[call.Relation] = true, call.Status == 200
				links.Calls = append(links.Calls, LinkedCall{call, l})
			}
		}
	}
}

func (h *History) madeFor(call *Call, l *tree.Span) bool {
	relay, sender := l.To, call.sender.Main
	if !sender.Same(relay) && (sender.Listens() || (sender.At != relay.At.Host() && !sender.At.IsLocalhost())) {
		return false
	}
	if consumer := h.reader.Product(l.UserAgent).Name; sbi.IsUUID(consumer) && call.requester != "" &&
		!strings.EqualFold(call.requester, consumer) && !strings.EqualFold(call.requester, relay.Instance()) {
		return false
	}
	service := l.Resource.Service
	nfType := cmp.Or(l.Request.Get(sbi.DiscoveryPrefix+"target-nf-type"), sbi.ServiceType(service))
	if call.NFType != "" && nfType != "" && !strings.EqualFold(call.NFType, nfType) {
		return false
	}
	if call.services != "" && service != "" {
		return sbi.MentionsService(call.services, service) || call.services == l.Request.Get(sbi.AccessScope) ||
			call.services == l.Request.Get(sbi.DiscoveryPrefix+"service-names")
	}
	return call.NFType != "" && nfType != ""
}
