package leg

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/zeebo/xxh3"

	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

// Reader fills legs from their messages. Most header values come again and
// again, so it remembers what it made of them.
type Reader struct {
	// Rejections are those of the legs that have ended.
	Rejections Rejections

	vias        Memo[viaKey, *viaList]
	targets     Memo[string, *Target]
	products    Memo[string, sbi.Identity]
	hosts       Memo[string, string]
	queries     Memo[string, uint64]
	tokens      Memo[string, *sbi.Claims]
	malformed   Memo[[2]string, bool]
	subscribers [512]struct{ sum, key uint64 }
}

// Begin reads the request of an exchange into an empty leg. Where that was lost, the leg starts with its response.
func (r *Reader) Begin(l *Leg, e *decode.Exchange) {
	l.Exchange, l.Conn, l.Stream, l.Done, l.Hops = e, e.Conn, e.Stream, Never, -1
	if e.Request == nil {
		l.Start = e.Response.Time
		return
	}
	l.Start = e.Request.Time
	r.readSide(l, &l.Request, e.Request)
	r.readKeys(l)
}

// End reads how the leg's exchange ended.
func (r *Reader) End(l *Leg) {
	e := l.Exchange
	l.Outcome = cmp.Or(e.Outcome, decode.Unseen)
	if e.Response == nil {
		if l.Aborted() {
			l.Done = e.EndTime
		}
		return
	}
	l.Done = e.Response.Time
	r.readSide(l, &l.Response, e.Response)
	if l.Status >= 300 {
		problem := sbi.ParseProblem(e.Response.Body)
		l.Problem = &problem
		r.Rejections.note(l)
	}
}

// With returns a leg like l that has other messages.
func (r *Reader) With(l *Leg, request, response *decode.Message) *Leg {
	e := &decode.Exchange{Conn: l.Conn, Stream: l.Stream}
	if l.Over() { // until then the decoder writes to the exchange
		*e = *l.Exchange
	}
	e.Request, e.Response = request, response
	other := new(Leg)
	r.Begin(other, e)
	if l.Over() {
		r.End(other)
	}
	return other
}

func (r *Reader) readSide(l *Leg, side *Side, m *decode.Message) {
	*side = Side{
		Message: m, Frame: m.Frame, Input: int32(m.Input), Fields: int32(len(m.Headers)),
		AllRead: !m.HeadersCut, AllKnown: !m.HeadersCut, HasBody: len(m.Body) > 0,
	}
	if !m.BodyLost {
		side.Sum = xxh3.Hash(m.Body) | 1
	}
	var via *viaList
	for i := range m.Headers {
		f := &m.Headers[i]
		if f.Marks != 0 {
			side.AllRead = false
			if f.Marks&(decode.NameUnknown|decode.ValueUnknown) != 0 {
				side.AllKnown = false
				continue
			}
		}
		switch {
		case f.Name == "via":
			via = r.extendVia(via, f.Value)
			side.ViaInferred = side.ViaInferred || f.Marks&decode.ValueInferred != 0
		case strings.HasPrefix(f.Name, sbi.Prefix):
			r.readSBI(l, side, f)
		case side == &l.Request:
			readRequestField(l, f)
		case f.Name == ":status":
			l.Status = parseStatus(f.Value)
		case f.Name == "server":
			l.Server, side.ServerInferred = f.Value, f.Marks&decode.ValueInferred != 0
		}
	}
	if via != nil {
		side.Via = via.entries
	}
}

func parseStatus(value string) int {
	if status, err := strconv.Atoi(value); err == nil && status >= 100 && status <= 999 {
		return status
	}
	return 0
}

func readRequestField(l *Leg, f *decode.Field) {
	switch f.Name {
	case ":method":
		l.Method = f.Value
	case ":path":
		l.Path = f.Value
	case ":authority":
		l.Authority = f.Value
	case "user-agent":
		l.UserAgent = f.Value
	case "authorization":
		l.Request.Has |= HasToken
	case "host":
		l.Authority = cmp.Or(l.Authority, f.Value)
	case "x-request-id", "traceparent", "b3", "x-b3-traceid":
		l.IDs.read(f.Name, f.Value)
	case "x-forwarded-proto", "x-forwarded-client-cert", "x-envoy-attempt-count", "x-envoy-peer-metadata",
		"x-envoy-expected-rq-timeout-ms", "x-envoy-decorator-operation", "l5d-dst-canonical", "l5d-client-id":
		l.Request.Has |= HasProxyHeader
	}
}

var headerBits = map[string]Has{
	sbi.Callback: HasCallback, sbi.AccessToken: HasToken, sbi.AccessScope: HasScope, sbi.PeerInfo: HasPeerInfo,
	sbi.ProducerID: HasProducerID, sbi.Lci: HasLoad, sbi.Oci: HasLoad, sbi.RequestInfo: HasInfo,
	sbi.ResponseInfo: HasInfo, sbi.CorrelationInfo: HasCorrelation, sbi.OriginatingNetworkID: HasPLMN,
}

func (r *Reader) readSBI(l *Leg, side *Side, f *decode.Field) {
	switch isRequest := side == &l.Request; {
	case isRequest && f.Name == sbi.TargetAPIRoot:
		l.Target = r.targets.Get(f.Value, ParseTarget)
	case isRequest && f.Name == sbi.RequestInfo:
		side.Has |= HasInfo
		l.IDs.read(f.Name, f.Value)
	case isRequest && f.Name == sbi.MaxForwardHops:
		l.Hops, side.HopsInferred = sbi.Hops(f.Value), f.Marks&decode.ValueInferred != 0
	case isRequest && f.Name == sbi.SenderTimestamp:
		l.Stamp = f.Value
	case strings.HasPrefix(f.Name, sbi.DiscoveryPrefix):
		side.Has |= HasDiscovery
		if strings.HasSuffix(f.Name, "-plmn-list") {
			side.Has |= HasPLMN
		}
		return
	default:
		side.Has |= headerBits[f.Name]
	}
	if f.Marks == 0 && r.malformed.Get([2]string{f.Name, f.Value}, isMalformed) {
		side.Has |= HasMalformed
	}
}

// ParseTarget splits an apiRoot.
func ParseTarget(root string) *Target {
	authority := sbi.Authority(root)
	_, prefix, _ := strings.Cut(root, "://"+authority)
	return &Target{
		APIRoot:   root,
		Authority: authority,
		Host:      sbi.Host(authority),
		Prefix:    strings.TrimSuffix(prefix, "/"),
	}
}

func isMalformed(field [2]string) bool {
	_, err := sbi.ParseHeader(field[0], field[1])
	return err != nil
}

// Product reads a Server or a User-Agent.
func (r *Reader) Product(value string) sbi.Identity {
	if value == "" {
		return sbi.Identity{}
	}
	return r.products.Get(value, sbi.ParseProduct)
}

// HostName returns the host of an authority, or "" where that is an address.
func (r *Reader) HostName(authority string) string {
	return r.hosts.Get(authority, func(authority string) string {
		if host := sbi.Host(authority); !sbi.IsAddress(host) && host != "localhost" {
			return host
		}
		return ""
	})
}

// Token returns the claims of the token in a request's Authorization, or nil.
func (r *Reader) Token(l *Leg) *sbi.Claims {
	if l.Request.Has&HasToken == 0 {
		return nil
	}
	return r.tokens.Get(l.Request.Get("authorization"), sbi.ParseClaims)
}

type viaList struct {
	entries []sbi.Identity
}

type viaKey struct {
	before *viaList
	value  string
}

// maxSharedVia keeps the long lists of a loop out of the memo, where each would be a copy.
const maxSharedVia = 8

func (r *Reader) extendVia(before *viaList, value string) *viaList {
	if before != nil && len(before.entries) > maxSharedVia {
		return &viaList{append(before.entries, r.extendVia(nil, value).entries...)}
	}
	return r.vias.Get(viaKey{before, value}, func(key viaKey) *viaList {
		entries := sbi.ParseVia(key.value)
		if key.before != nil {
			entries = slices.Concat(key.before.entries, entries)
		}
		return &viaList{slices.Clip(entries)}
	})
}
