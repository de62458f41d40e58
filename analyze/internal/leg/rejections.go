package leg

import (
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze/internal/bounded"
)

const (
	// tokenLife is how long a refusal may explain a later token request. Few tokens are given for longer.
	tokenLife = int64(time.Hour)
	// rejectionLife is how long a token counts as just rejected. After that, the producer may have got the NRF's key.
	rejectionLife = int64(time.Minute)
)

// Rejection is a 401 to a request with a token.
type Rejection struct{ Time, Frame int64 }

// Rejections remembers the tokens that got 401 or 403. They are noted as each exchange ends, since the token request
// that follows is diagnosed before the trace that holds the refusal.
type Rejections struct {
	refused bounded.Map[uint64, struct{}]
	onLink  bounded.Map[tokenOnLink, Rejection]
	// unknownAt is the time of the last refusal whose token the capture does not show.
	unknownAt int64
}

type tokenOnLink struct {
	token uint64
	from  netip.Addr
	to    netip.AddrPort
}

// TokenID hashes an access token, with or without "Bearer". It is 0 for none.
func TokenID(token string) uint64 {
	token = token[strings.LastIndexByte(token, ' ')+1:]
	if token == "" {
		return 0
	}
	return xxh3.HashString(token) | 1
}

// TokenID hashes the token in the request's Authorization. It is 0 where that is absent or unknown.
func (l *Leg) TokenID() uint64 {
	if l.Request.Has&HasToken == 0 {
		return 0
	}
	return TokenID(l.Request.Get("authorization"))
}

func (l *Leg) tokenOnLink() tokenOnLink {
	return tokenOnLink{l.TokenID(), l.Conn.Client.Addr(), l.Conn.Server}
}

// note records a leg that has ended, if it was refused for its token.
func (r *Rejections) note(l *Leg) {
	challenged := !l.Response.AllKnown || l.Response.Names("www-authenticate")
	if l.Status != http.StatusUnauthorized && (l.Status != http.StatusForbidden || !challenged) {
		return
	}
	key := l.tokenOnLink()
	if key.token == 0 {
		if !l.Request.AllKnown {
			r.unknownAt = max(r.unknownAt, l.Done)
		}
		return
	}
	r.refused.Life, r.onLink.Life = tokenLife, rejectionLife
	r.refused.Put(key.token, struct{}{}, l.Done)
	first, known := r.onLink.Get(key)
	isFirst := !known || l.Done < first.Time || l.Done-first.Time > rejectionLife
	if isFirst && l.Status == http.StatusUnauthorized && l.Request.AllRead {
		r.onLink.Put(key, Rejection{l.Done, l.Response.Frame}, l.Done)
	}
}

// MayInclude reports whether a token that was in use from that time on was refused, or may be one that was.
func (r *Rejections) MayInclude(token uint64, since int64) bool {
	_, refused := r.refused.Get(token)
	return refused || (r.unknownAt != 0 && r.unknownAt >= since)
}

// Before returns the 401 that the leg's token got shortly before it, between the same two ends.
func (r *Rejections) Before(l *Leg) (Rejection, bool) {
	if r.onLink.Empty() || l.Request.Has&HasToken == 0 {
		return Rejection{}, false
	}
	first, known := r.onLink.Get(l.tokenOnLink())
	return first, known && first.Time < l.Start && l.Start-first.Time <= rejectionLife
}
