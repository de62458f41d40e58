package sbi

import (
	"strings"
)

// Path is a request's :path, cut as TS 29.501 clause 4.4.1 builds it.
type Path struct {
	// Resource runs from the service's name to the query. It lacks the deployment
	// prefix, which a relay may swap (clause 6.10.2). Without a service it is the whole path.
	Resource string
	Service  string
	Query    string
}

// SplitPath finds the service in a :path: the first segment that has a service's
// form and a version after it. One that spells an NF type goes first, since a prefix may have that form too.
func SplitPath(path string) Path {
	resource, query, _ := strings.Cut(path, "?")
	found := Path{Resource: resource, Query: query}
	for rest := resource; len(rest) > 1 && rest[0] == '/'; {
		end := strings.IndexByte(rest[1:], '/') + 1
		if end == 0 {
			break
		}
		if name := rest[1:end]; isService(name, rest[end+1:]) {
			if name[0] != '3' && ServiceType(name) != "" {
				return Path{rest, name, query}
			} else if found.Service == "" {
				found = Path{rest, name, query}
			}
		}
		rest = rest[end:]
	}
	if found.Service == "" && strings.HasSuffix(resource, "/"+ServiceBootstrapping) { // the one API without a version
		return Path{"/" + ServiceBootstrapping, ServiceBootstrapping, query}
	}
	return found
}

// HasCallbackForm reports whether the path itself says that it is a callback's. The UDR and the UDSF have a resource
// called subs-to-notify, which is none.
func (p Path) HasCallbackForm() bool {
	if strings.Contains(p.Resource, "notify") {
		return !strings.Contains(p.Resource, "/subs-to-notify")
	}
	return strings.Contains(p.Resource, "callback")
}

// IsCallback tells a notification from a service request, given its Callback header (clause 6.10.7) and the type of
// its sender. Open5GS leaves that header off some notifications, and also puts it on the request that subscribes to
// them, which goes from a consumer to the very service that the header names.
func (p Path) IsCallback(header, senderType string) bool {
	if p.HasCallbackForm() || header == "" {
		return p.HasCallbackForm()
	}
	api, _, _ := strings.Cut(header, "_")
	notifier := ServiceType(strings.ToLower(api))
	return p.Service == "" || notifier != ServiceType(p.Service) || (notifier != "" && notifier == senderType)
}

// Template gives the resource with its identifiers folded: /nudm-sdm/v2/{supi}/am-data.
func (p Path) Template() string {
	var out strings.Builder
	copied := 0
	for at := 0; at < len(p.Resource); {
		segment, _, _ := strings.Cut(p.Resource[at:], "/")
		if name := placeholder(segment); name != "" {
			out.Grow(len(p.Resource) - copied)
			out.WriteString(p.Resource[copied:at])
			out.WriteString(name)
			copied = at + len(segment)
		}
		at += len(segment) + 1
	}
	if copied == 0 {
		return p.Resource
	}
	out.WriteString(p.Resource[copied:])
	return out.String()
}

// minHexID is longer than any word of the letters a to f that an API uses.
const minHexID = 7

func placeholder(segment string) string {
	if kind := subscriberKind(segment); kind != "" {
		return kind
	}
	digits, run, longest := 0, 0, 0
	for i := range len(segment) {
		if isDigit(segment[i]) {
			digits, run = digits+1, run+1
			longest = max(longest, run)
		} else {
			run = 0
		}
	}
	// Fixed segments have digits too: v1, n1-n2-messages, amf-3gpp-access, n32c-handshake.
	lastIsNumber := run > 0 && run < len(segment) && segment[len(segment)-run-1] == '-'
	isHex := len(segment) >= minHexID && strings.Trim(segment, "0123456789abcdefABCDEF") == ""
	if isHex || (digits > 0 && (digits == len(segment) || longest > 2 || digits > 3 || lastIsNumber)) {
		return "{id}"
	}
	return ""
}
