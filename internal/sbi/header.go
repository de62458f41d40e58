// Package sbi is the vocabulary of 3GPP TS 29.500: its headers, paths, causes, tokens and bodies.
package sbi

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Header names, in lower case as HTTP/2 sends them.
const (
	Prefix          = "3gpp-sbi-"
	DiscoveryPrefix = Prefix + "discovery-"

	AccessScope             = Prefix + "access-scope"
	AccessToken             = Prefix + "access-token"
	Binding                 = Prefix + "binding"
	Callback                = Prefix + "callback"
	ClientCredentials       = Prefix + "client-credentials"
	CorrelationInfo         = Prefix + "correlation-info"
	Lci                     = Prefix + "lci"
	MaxForwardHops          = Prefix + "max-forward-hops"
	MaxRspTime              = Prefix + "max-rsp-time"
	MessagePriority         = Prefix + "message-priority"
	NrfURI                  = Prefix + "nrf-uri"
	NrfURICallback          = Prefix + "nrf-uri-callback"
	Oci                     = Prefix + "oci"
	OriginatingNetworkID    = Prefix + "originating-network-id"
	PeerInfo                = Prefix + "nf-peer-info"
	ProducerID              = Prefix + "producer-id"
	RequestInfo             = Prefix + "request-info"
	ResponseInfo            = Prefix + "response-info"
	RoutingBinding          = Prefix + "routing-binding"
	SenderTimestamp         = Prefix + "sender-timestamp"
	SourceClientCredentials = Prefix + "source-nf-client-credentials"
	TargetAPIRoot           = Prefix + "target-apiroot"
	TargetNfGroupID         = Prefix + "target-nf-group-id"
	TargetNfID              = Prefix + "target-nf-id"
)

// Param is one part of a parsed header.
type Param struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// Params are the parts of a header, in wire order.
type Params []Param

// Get returns the value of the first part with that name, in any letter case.
func (p Params) Get(name string) string {
	for _, param := range p {
		if strings.EqualFold(param.Name, name) {
			return param.Value
		}
	}
	return ""
}

// grammars holds a parser for each header of clause 5.2.3.
var grammars = map[string]func(string) (Params, error){
	AccessScope:             parseScope,
	AccessToken:             parseToken,
	Binding:                 parseBinding,
	Callback:                parseCallback,
	ClientCredentials:       parseToken,
	CorrelationInfo:         parseCorrelation,
	Lci:                     parseLoad(LoadMetric),
	MaxForwardHops:          parseHops,
	MaxRspTime:              parseNumber("milliseconds", 99999),
	MessagePriority:         parseNumber("priority", 31),
	NrfURI:                  parsePairs(':'),
	NrfURICallback:          parsePairs(':'),
	Oci:                     parseLoad(OverloadMetric, "Period-of-Validity"),
	OriginatingNetworkID:    parseNetwork,
	PeerInfo:                parsePairs('='),
	ProducerID:              parseInstance,
	RequestInfo:             parseInfo("retrans", "redirect"),
	ResponseInfo:            parseInfo("request-retransmitted", "no-retry", "context-transferred"),
	RoutingBinding:          parseBinding,
	SenderTimestamp:         parseTimestamp,
	SourceClientCredentials: parseToken,
	TargetAPIRoot:           parseAPIRoot,
	TargetNfGroupID:         parsePairs('='),
	TargetNfID:              parseInstance,
}

// ParseHeader splits a 3gpp-Sbi header into its parts. Where the value breaks
// the grammar it returns an error beside the parts that it could read. For any
// other header it returns nothing.
func ParseHeader(name, value string) (Params, error) {
	value = strings.TrimSpace(value)
	if parse, ok := grammars[name]; ok {
		return parse(value)
	}
	if factor, ok := strings.CutPrefix(name, DiscoveryPrefix); ok {
		return Params{{factor, value}}, nil
	}
	return nil, nil
}

// splitOutside splits at the separators that no quotes or parentheses enclose, and drops empty parts.
func splitOutside(value, separators string) []string {
	var parts []string
	start, depth, quoted := 0, 0, false
	cut := func(end int) {
		if part := strings.TrimSpace(value[start:end]); part != "" {
			parts = append(parts, part)
		}
		start = end + 1
	}
	for i := 0; i < len(value); i++ {
		switch c := value[i]; {
		case c == '\\' && (quoted || depth > 0):
			i++
		case c == '"' && depth == 0:
			quoted = !quoted
		case quoted:
		case c == '(':
			depth++
		case c == ')' && depth > 0:
			depth--
		case depth == 0 && strings.IndexByte(separators, c) >= 0:
			cut(i)
		}
	}
	cut(len(value))
	return parts
}

func pairs(parts []string, sign byte) (params Params, err error) {
	if len(parts) == 0 {
		return nil, errors.New("it is empty")
	}
	for _, part := range parts {
		name, value, _ := strings.Cut(part, string(sign))
		name, value = strings.TrimSpace(name), strings.Trim(strings.TrimSpace(value), `"`)
		if name == "" || value == "" {
			err = fmt.Errorf("%q is not of the form name%cvalue", part, sign)
			continue
		}
		params = append(params, Param{name, value})
	}
	return params, err
}

func parsePairs(sign byte) func(string) (Params, error) {
	return func(value string) (Params, error) { return pairs(splitOutside(value, ";"), sign) }
}

func parseNumber(name string, most uint64) func(string) (Params, error) {
	return func(value string) (Params, error) {
		if n, err := strconv.ParseUint(value, 10, 32); err != nil || n > most {
			return nil, fmt.Errorf("it must be a number from 0 to %d", most)
		}
		return Params{{name, value}}, nil
	}
}

// Hops reads the count of a Max-Forward-Hops value, or returns -1. It forgives
// a missing node type, as relays do, but not another one than "scp".
func Hops(value string) int {
	count, rest, _ := strings.Cut(value, ";")
	if _, nodeType, ok := strings.Cut(rest, "="); ok && !strings.EqualFold(strings.TrimSpace(nodeType), "scp") {
		return -1
	}
	n, err := strconv.ParseUint(strings.TrimSpace(count), 10, 16)
	if err != nil {
		return -1
	}
	return int(n)
}

var hopsGrammar = regexp.MustCompile(`^(?i)(\d{1,2})[ \t]*;[ \t]*nodetype=(scp)$`)

func parseHops(value string) (Params, error) {
	if m := hopsGrammar.FindStringSubmatch(value); m != nil {
		return Params{{"hops", m[1]}, {"nodetype", m[2]}}, nil
	}
	return nil, errors.New(`it must be a number from 0 to 99 and "; nodetype=scp"`)
}

var callbackGrammar = regexp.MustCompile(`^([\w-]+)(?:[ \t]*;[ \t]*(?i:apiversion)=(\d+))?$`)

func parseCallback(value string) (Params, error) {
	m := callbackGrammar.FindStringSubmatch(value)
	switch {
	case m == nil:
		return nil, errors.New(`it must be the callback's name, and at most "; apiversion=N"`)
	case m[2] == "":
		return Params{{"callback", m[1]}}, nil
	default:
		return Params{{"callback", m[1]}, {"apiversion", m[2]}}, nil
	}
}

var networkGrammar = regexp.MustCompile(
	`^(\d{3})-(\d{2,3})(?:-([[:xdigit:]]{11}))?(?:[ \t]*;[ \t]*(?i:src):[ \t]*(\S+))?$`)

func parseNetwork(value string) (Params, error) {
	m := networkGrammar.FindStringSubmatch(value)
	if m == nil {
		return nil, errors.New("it must be MCC-MNC, such as 001-01")
	}
	var params Params
	for i, name := range []string{"mcc", "mnc", "nid", "src"} {
		if m[i+1] != "" {
			params = append(params, Param{name, m[i+1]})
		}
	}
	return params, nil
}

func parseAPIRoot(value string) (Params, error) {
	u, err := url.Parse(value)
	if err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" || u.RawQuery != "" {
		return nil, errors.New("it must be http:// or https://, an authority, and at most a path prefix")
	}
	params := Params{{"scheme", u.Scheme}, {"authority", u.Host}}
	if u.Path != "" {
		params = append(params, Param{"prefix", u.Path})
	}
	return params, nil
}

func parseTimestamp(value string) (Params, error) {
	t, err := time.Parse("Mon, 02 Jan 2006 15:04:05.000 GMT", value)
	if err != nil {
		return nil, errors.New(`it must be a date with milliseconds, such as "Mon, 02 Oct 2023 10:12:44.882 GMT"`)
	}
	return Params{{"time", t.Format("2006-01-02T15:04:05.000Z")}}, nil
}

func parseScope(value string) (params Params, err error) {
	for scope := range strings.FieldsSeq(value) {
		params = append(params, Param{"scope", scope})
	}
	if len(params) == 0 || strings.ContainsAny(value, `"\`) {
		err = errors.New("it must be scopes with spaces between them")
	}
	return params, err
}

// parseToken gives a token's claims and never the token. Only its receiver need be able to read it, so none is
// malformed.
func parseToken(value string) (Params, error) {
	if claims := ParseClaims(value); claims != nil {
		return claims.Params(), nil
	}
	return nil, nil
}

func parseCorrelation(value string) (Params, error) {
	return pairs(splitOutside(value, ";"), '-')
}

func parseInstance(value string) (Params, error) {
	if IsUUID(value) { // as Open5GS sends it
		return Params{{"nfinst", value}}, errors.New(`it lacks "nfinst=" before the instance ID`)
	}
	params, err := pairs(splitOutside(value, ";"), '=')
	if err == nil && !IsUUID(params.Get("nfinst")) {
		err = errors.New(`it must have "nfinst=" and a UUID`)
	}
	return params, err
}

func parseInfo(flags ...string) func(string) (Params, error) {
	return func(value string) (Params, error) {
		params, err := pairs(splitOutside(value, ";"), '=')
		for _, flag := range flags {
			if v := strings.ToLower(params.Get(flag)); v != "" && v != "true" && v != "false" {
				err = fmt.Errorf("%s must be true or false", flag)
			}
		}
		return params, err
	}
}

func parseBinding(value string) (Params, error) {
	params, err := pairs(splitOutside(value, ";,"), '=')
	switch strings.ToLower(params.Get("bl")) {
	case "nf-instance", "nf-set", "nfservice-instance", "nfservice-set":
		return params, err
	default:
		return params, errors.New(`it must have "bl=" and nf-instance, nf-set, nfservice-instance or nfservice-set`)
	}
}
