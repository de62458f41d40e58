package rules

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

// tokens yields each leg on which a readable token first appears.
func (c *Case) tokens(yield func(*tree.Span, *sbi.Claims) bool) {
	for _, l := range c.Legs {
		claims := c.Reader.Token(l.Leg)
		if claims != nil && (l.Parent == nil || !sameToken(l, l.Parent)) && !yield(l, claims) {
			return
		}
	}
}

func sameToken(a, b *tree.Span) bool {
	return a.Request.Get("authorization") == b.Request.Get("authorization")
}

// reportToken blames the node that put the token on the request.
func (c *Case) reportToken(l *tree.Span, likely bool, title string, message Text) {
	sender := c.SenderOf(l).Ref
	if l.Parent == nil {
		sender, likely = c.client(), likely || c.Sender > 0
	} else if !l.Parent.Request.AllRead {
		likely = true
	}
	c.report(Finding{
		Node: sender, Likely: likely || !l.Request.AllRead, Legs: []*tree.Span{l},
		Title: say("%s sends %s", sender, title), Message: say("%s sent a token %s.", sender, message),
	})
}

func tokenExpired(c *Case) {
	for l, claims := range c.tokens {
		if late := time.Unix(0, l.Start).Sub(claims.Expires); !claims.Expires.IsZero() && late > 0 {
			c.reportToken(l, false, "expired tokens", say("that expired at %s, %s before the request",
				claims.Expires.Format(time.RFC3339), max(late.Round(time.Second), time.Second)))
		}
	}
}

// service returns the service that a token must be good for, or "".
func service(l *tree.Span) string {
	if l.Resource.Service == sbi.ServiceToken || l.IsCallback() {
		return ""
	}
	return l.Resource.Service
}

func tokenScopeMismatch(c *Case) {
	for l, claims := range c.tokens {
		if name := service(l); name != "" && !sbi.ScopeAllows(claims.Scope, name) {
			c.reportToken(l, false, "tokens for another service",
				say("with the scope %s to the service %s", quote(claims.Scope), quote(name)))
		}
	}
}

func tokenAudienceMismatch(c *Case) {
	const title = "tokens for another producer"
	for l, claims := range c.tokens {
		if len(claims.Audience) == 0 || service(l) == "" {
			continue
		}
		audience := quote(strings.Join(claims.Audience, " "))
		lists := func(id string) bool {
			return slices.ContainsFunc(claims.Audience, func(entry string) bool { return strings.EqualFold(entry, id) })
		}
		nfType := sbi.ServiceType(service(l))
		if sbi.NFType(claims.Audience[0]) != "" && nfType != "" && !lists(nfType) {
			c.reportToken(l, false, title, say("for the audience %s to a service of the %s", audience, nfType))
		}
		reached, instance, certain := c.instanceReached(l)
		if sbi.IsUUID(claims.Audience[0]) && instance != "" && !lists(instance) {
			c.reportToken(l, !certain, title,
				say("for the instance %s, but the request reached %s, which is %s", audience, reached, instance))
		}
	}
}

// instanceReached tells which producer got the token that l carries. Only the response proves that: one address
// may hide several instances.
func (c *Case) instanceReached(l *tree.Span) (producer *network.Ref, instance string, certain bool) {
	last := l
	for next := l.Answering(); next != nil; next = next.Answering() {
		last = next
		if !sameToken(l, next) {
			return nil, "", false
		}
	}
	if last.To.IsRelay() || last.AddressesRelay() {
		return nil, "", false
	}
	if server := c.Reader.Product(last.Server); sbi.IsUUID(server.Name) {
		return last.To.Ref, server.Name, true
	}
	params, _ := sbi.ParseHeader(sbi.ProducerID, l.Response.Get(sbi.ProducerID)) // without one there are no parts
	if id := params.Get("nfinst"); id != "" {
		return last.To.Ref, id, true
	}
	return last.To.Ref, last.To.Instance(), false
}

func tokenRefetched(c *Case) {
	report := func(relay *network.Node, l *tree.Span, scope string, source Text, expires time.Time) {
		// A producer may have rejected the earlier token on a link that no tap sees.
		scp, unseen := relay.Ref, !relay.Main.Relays || relay.Main.ForwardsUnseen
		c.report(Finding{
			Node: scp, Likely: unseen, Legs: []*tree.Span{l}, ExtraMessages: 2,
			Title: say("%s fetches tokens that it already has", scp),
			Message: say("%s got a token for %s from the NRF, though %s gave that scope until %s.",
				scp, quote(scope), source, expires.Format(time.RFC3339)),
		})
	}
	if earlier := c.Regranted; earlier != nil {
		source := say("the one that it got in frame %d", earlier.Frame)
		report(c.Hops[0].Node, c.Root, earlier.Scope, source, earlier.Expires)
	}
	for _, call := range c.Calls {
		own, grant := c.Reader.Token(call.For.Leg), call.Grant
		if own == nil || grant == nil || call.Regranted || !own.Expires.After(time.Unix(0, call.Done)) {
			continue
		}
		if c.Reader.Rejections.MayInclude(call.For.TokenID(), call.For.Start) {
			continue
		}
		sameAudience := len(own.Audience) == 0 || len(grant.Audience) == 0 ||
			slices.Equal(own.Audience, grant.Audience) || own.Audience[0] == sbi.ServiceType(call.For.Resource.Service)
		if sameAudience && sbi.HasScopes(own.Scope, grant.Scope) {
			report(call.For.To, call.For, grant.Scope, say("the request's own token"), own.Expires)
		}
	}
}

// inFlight is how long after a 401 the token may still leave on requests that the SCP had already prepared.
const inFlight = int64(100 * time.Millisecond)

func rejectedTokenReused(c *Case) {
	report := func(l *tree.Span, likely bool, frame int64) {
		if scp := c.SenderOf(l); scp.Node != nil && scp.Ref.Type == sbi.SCP {
			c.report(Finding{
				Node: scp.Ref, Likely: likely || scp.Node.TypeIsGuess(), Legs: []*tree.Span{l},
				Title:   say("%s reuses rejected tokens", scp.Ref),
				Message: say("%s sent %s a token that had just got 401 (frame %d).", scp.Ref, l.To.Ref, frame),
			})
		}
	}
	for _, l := range c.Legs {
		if l.Request.Has&leg.HasToken == 0 || l.Tie == tree.BySidecar {
			continue
		}
		again := l.NextSibling
		if l.Status == http.StatusUnauthorized && again != nil && again.Index >= 0 && again.Start >= l.Done &&
			sameToken(l, again) {
			report(again, l.Parent == nil || isGuess(again) || !l.Request.AllRead, l.Response.Frame)
		}
		// On a new request, the token is the SCP's choice only where the consumer did not send it.
		rejection, rejected := c.Reader.Rejections.Before(l.Leg)
		if rejected && l.Leg.Start-rejection.Time > inFlight && l.Direct && l.Parent.Request.AllRead &&
			!sameToken(l, l.Parent) {
			report(l, isGuess(l), rejection.Frame)
		}
	}
}

func accessScopeMissing(c *Case) {
	root := c.Root
	if root.Request.Has&(leg.HasDiscovery|leg.HasToken|leg.HasScope) != leg.HasDiscovery ||
		!root.Request.AllRead || root.IsCallback() {
		return
	}
	for _, l := range c.Branch {
		scp, why := l.To, "needs it to get a token"
		if l.Cause() == sbi.CauseTokenInfoMissed && l.PassedOn() == nil {
			why = "answered " + answerOf(l)
		} else if !scp.Main.UsesTokens || l.Request.Has&leg.HasDiscovery == 0 ||
			sbi.ServiceType(root.Resource.Service) == sbi.NRF {
			continue
		}
		c.report(Finding{
			Node: c.client(), Legs: []*tree.Span{root}, Title: say("%s sends no Access-Scope", c.client()),
			Message: say("%s delegated discovery%s with neither a token nor 3gpp-Sbi-Access-Scope, and %s %s.",
				c.client(), c.destination(), scp.Ref, why),
		})
	}
}

func accessScopeInvalid(c *Case) {
	root := c.Root
	if root.Request.Has&leg.HasScope == 0 || service(root) == "" {
		return
	}
	if scope := root.Request.Get(sbi.AccessScope); !sbi.ScopeAllows(scope, service(root)) {
		c.report(Finding{
			Node: c.client(), Likely: !root.Request.AllRead, Legs: []*tree.Span{root},
			Title: say("%s sends an Access-Scope without the service", c.client()),
			Message: say("%s sent 3gpp-Sbi-Access-Scope %s to the service %s.",
				c.client(), quote(scope), quote(service(root))),
		})
	}
}
