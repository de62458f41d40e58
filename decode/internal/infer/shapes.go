package infer

import (
	"regexp"
	"strconv"
	"strings"
)

const sbi = "3gpp-sbi-"

// shape is a form of value that only one header has, in a request and in a response.
// The forms are those of TS 29.500 5.2.3 and RFC 9110.
type shape struct {
	// first holds the bytes that a value can start with, which spares most patterns from running.
	first             string
	pattern           *regexp.Regexp
	request, response string
}

const (
	digits = "0123456789"
	day    = `[A-Z][a-z]{2}, \d\d [A-Z][a-z]{2} \d{4} \d\d:\d\d:\d\d`
)

func form(first, pattern, request, response string) shape {
	return shape{first, regexp.MustCompile("^(?:" + pattern + ")"), request, response}
}

var shapes = []shape{
	form("MTWFS", day+`\.\d{3} GMT$`, sbi+"sender-timestamp", sbi+"sender-timestamp"),
	form("MTWFS", day+` GMT$`, "", "date"),
	form(digits, `\d\d?; ?nodetype=`, sbi+"max-forward-hops", ""),
	form("h", `https?$`, "x-forwarded-proto", ""),
	form("h", `https?://[^ ]+/n[a-z0-9]+-[a-z0-9-]+/v\d`, "", "location"),
	form("h", `https?://[^/ ?]+(/[^ ?]*)?$`, sbi+"target-apiroot", ""),
	form("12H", `(HTTP/)?(1\.1|2|2\.0) [A-Za-z]`, "via", "via"),
	form("imneg", `(imsi|impi|suci|nai|gci|gli|impu|msisdn|extid|imei|imeisv|mac|eui)-[0-9a-zA-Z]`, sbi+"correlation-info", sbi+"correlation-info"),
	form("N", `N[a-z0-9]+_[A-Za-z0-9]+_[A-Za-z0-9_]+(;|$)`, sbi+"callback", ""),
	form("sd", `(src|dst)(inst|servinst|scp|sepp)=`, sbi+"nf-peer-info", sbi+"nf-peer-info"),
	form("ri", `(retrans|redirect|reason|receivedrejectioncause|idempotency-key)=`, sbi+"request-info", ""),
	form("rn", `(request-retransmitted|no-retry)=`, "", sbi+"response-info"),
	form("n", `nfinst=.*(request-retransmitted|no-retry)=`, "", sbi+"response-info"),
	form("n", `nfinst=`, sbi+"target-nf-id", sbi+"producer-id"),
	form("b", `bl=.*; ?(scope|recoverytime|nr)=`, sbi+"binding", sbi+"binding"),
	form("b", `bl=`, "", sbi+"binding"),
	form("T", `Timestamp: .*Overload-Reduction-Metric:`, sbi+"oci", sbi+"oci"),
	form("T", `Timestamp: .*Load-Metric:`, sbi+"lci", sbi+"lci"),
	form(digits, `\d{3}-\d{2,3}(-[0-9A-Fa-f]{11})?(; ?src: |$)`, sbi+"originating-network-id", ""),
	form("B", `Bearer `, "authorization", sbi+"access-token"),
	form("n", `nnrf-(disc|nfm|oauth2): "`, sbi+"nrf-uri", ""),
	form("n", `n[a-z0-9]+-[a-z0-9-]+([ :][a-z0-9:-]+)+$`, sbi+"access-scope", ""),
	form("n", `n[a-z0-9]+-[a-z0-9-]+(,n[a-z0-9-]+)+$`, sbi+"discovery-service-names", ""),
	form("t", `trailers$`, "te", ""),
	form("0", `00-[0-9a-f]{32}-[0-9a-f]{16}-0[0-9a-f]$`, "traceparent", ""),
}

// nameByValue returns the only name that a value is likely to have, or "".
func (m message) nameByValue(value string) string {
	if value == "" || len(value) > 4096 {
		return ""
	}
	if strings.Trim(value, digits) == "" {
		number, _ := strconv.Atoi(value) // one that is too large gets no name
		return m.nameByNumber(number)
	}
	for i := range shapes {
		if s := &shapes[i]; strings.IndexByte(s.first, value[0]) >= 0 && s.pattern.MatchString(value) {
			if m.isRequest {
				return s.request
			}
			return s.response
		}
	}
	return m.nameByService(value)
}

// nameByNumber does not consider Content-Length: encoders take that name from the static table.
func (m message) nameByNumber(number int) string {
	switch {
	case !m.isRequest:
		return ""
	case number <= 31:
		return sbi + "message-priority"
	case number >= 100 && number <= 99999 && number%50 == 0:
		return sbi + "max-rsp-time"
	default:
		return ""
	}
}

var (
	service = regexp.MustCompile(`/n[a-z0-9]+-[a-z0-9-]+/v\d`)
	traceID = regexp.MustCompile(`^[0-9a-f]{8}(-?[0-9a-f]{4}){2}((-?[0-9a-f]{4}){2}[0-9a-f]{8})?$`)
)

// tooWeak reports whether a value of a common form, such as a number, lacks the context to be given a name.
func (m message) tooWeak(name, value string) bool {
	isNumber := name == sbi+"message-priority" || name == sbi+"max-rsp-time"
	if !isNumber && name != sbi+"target-apiroot" {
		return false
	}
	path := m.value(":path")
	isSBI, inMesh := path == "" || service.MatchString(path), false
	for i := range m.fields {
		f := &m.fields[i]
		isSBI = isSBI || strings.HasPrefix(f.Name, sbi) || f.Origin != nil && strings.HasPrefix(f.Origin.Name, sbi)
		// A service mesh adds counts and time-outs of its own, and IDs that give it away.
		inMesh = inMesh || strings.HasPrefix(f.Name, "x-envoy-") || isNumber && traceID.MatchString(f.Value) && !strings.HasPrefix(f.Name, sbi)
	}
	return !isSBI || isNumber && (inMesh || value == "0" || value == "1")
}

// nameByService knows the NF type and the service that a request's own path asks for.
func (m message) nameByService(value string) string {
	path := m.value(":path")
	if !m.isRequest || len(value) > 40 {
		return ""
	}
	if value == strings.ToUpper(value) && strings.Contains(path, "/n"+strings.ToLower(value)+"-") {
		return sbi + "discovery-target-nf-type"
	}
	return ""
}

func isStatus(value string) bool {
	status, err := strconv.Atoi(value)
	return err == nil && status >= 100 && status <= 599
}
