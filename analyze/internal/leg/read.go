package leg

import (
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
	vias      Memo[viaKey, *viaList]
	targets   Memo[string, *Target]
	products  Memo[string, sbi.Identity]
	hosts     Memo[string, string]
	tokens    Memo[string, *sbi.Claims]
	malformed Memo[[2]string, bool]
	scratch   []byte
}

// ReadRequest fills the request's part of l, afresh.
func (r *Reader) ReadRequest(l *Leg, m *decode.Message) {
	l.Hops = -1
	if m == nil {
		return
	}
	r.readSide(l, &l.Request, m)
	l.Resource = sbi.SplitPath(l.Path)
	if l.Path != "" && l.Request.Sum != 0 {
		l.Key = r.PathKey(l.Resource) + l.Request.Sum | 1
	}
}

// ReadResponse fills the response's part of l, afresh.
func (r *Reader) ReadResponse(l *Leg, m *decode.Message) {
	r.readSide(l, &l.Response, m)
	if l.Status >= 300 {
		problem := sbi.ParseProblem(m.Body)
		l.Problem = &problem
	}
}

func (r *Reader) readSide(l *Leg, side *Side, m *decode.Message) {
	*side = Side{Message: m, Frame: m.Frame, Input: int32(m.Input), Fields: int32(len(m.Headers)), Whole: !m.HeadersCut, Complete: !m.HeadersCut}
	if !m.BodyLost {
		side.Sum = xxh3.Hash(m.Body) | 1
	}
	var via *viaList
	for i := range m.Headers {
		f := &m.Headers[i]
		if f.Marks != 0 {
			side.Whole = false
			if f.Marks&(decode.NameUnknown|decode.ValueUnknown) != 0 {
				side.Complete = false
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
			l.Server = f.Value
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
		l.Target = r.targets.Get(f.Value, func(root string) *Target {
			return &Target{root, sbi.Authority(root), sbi.Host(sbi.Authority(root))}
		})
	case isRequest && f.Name == sbi.MaxForwardHops:
		l.Hops, side.HopsInferred = sbi.Hops(f.Value), f.Marks&decode.ValueInferred != 0
	case isRequest && f.Name == sbi.SenderTimestamp:
		l.Stamp = f.Value
	case strings.HasPrefix(f.Name, sbi.DiscoveryPrefix):
		if side.Has |= HasDiscovery; strings.HasSuffix(f.Name, "-plmn-list") {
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

// longestSharedVia keeps the long lists of a loop out of the memo, where each would be a copy.
const longestSharedVia = 8

func (r *Reader) extendVia(before *viaList, value string) *viaList {
	if before != nil && len(before.entries) > longestSharedVia {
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

// PathKey hashes what relays keep of a path: not its prefix, the order and
// escaping of its query, or the cache key "ck" (TS 29.500 clause 6.10.2).
func (r *Reader) PathKey(path sbi.Path) uint64 {
	resource := path.Resource
	if path.Service == "" { // nothing marks where the prefix ends
		resource = resource[strings.LastIndexByte(resource, '/')+1:]
	}
	key := r.hashUnescaped(resource) * 31
	for query := path.Query; query != ""; {
		var param string
		if param, query, _ = strings.Cut(query, "&"); param != "" && !strings.HasPrefix(param, "ck=") {
			key += r.hashUnescaped(param)
		}
	}
	return key
}

func (r *Reader) hashUnescaped(text string) uint64 {
	if strings.IndexByte(text, '%') < 0 && strings.IndexByte(text, '+') < 0 {
		return xxh3.HashString(text)
	}
	plain := r.scratch[:0]
	for i := 0; i < len(text); i++ {
		c := text[i]
		if c == '%' && i+2 < len(text) {
			c, i = unhex(text[i+1])<<4|unhex(text[i+2]), i+2
		}
		if c == '+' {
			c = ' '
		}
		plain = append(plain, c)
	}
	r.scratch = plain
	return xxh3.Hash(plain)
}

// unhex gives a hex digit's value. Any other byte gives some value, which is as good for a hash.
func unhex(c byte) byte { return c&0xf + 9*(c>>6) }
