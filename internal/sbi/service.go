package sbi

import (
	"slices"
	"strings"
)

// Services that the analysis treats apart.
const (
	ServiceDiscovery     = "nnrf-disc"
	ServiceManagement    = "nnrf-nfm"
	ServiceToken         = "oauth2"
	ServiceBootstrapping = "bootstrapping"
	ServiceHandshake     = "n32c-handshake"
)

// isService reports whether a path's segment names an API, given the path after it.
func isService(name, rest string) bool {
	if name == ServiceToken {
		return rest == "token"
	}
	if len(rest) < 2 || rest[0] != 'v' || !isDigit(rest[1]) || !strings.Contains(name, "-") {
		return false
	}
	return name[0] == 'n' || ServiceType(name) != "" || isNorthbound(name)
}

// northboundFamilies start the names of the APIs for applications: those of the NEF, CAPIF, SEAL, the edge, and the
// enablers for vehicles and drones. capifAPIs are those of CAPIF that are named otherwise (TS 29.222).
var (
	northboundFamilies = []string{"3gpp-", "capif-", "ss-", "eees-", "eecs-", "vae-", "uae-"}
	capifAPIs          = []string{
		"service-apis", "published-apis", "api-invoker-management", "api-provider-management",
		"api-invocation-logs", "access-control-policy", "aef-security",
	}
)

func isNorthbound(service string) bool {
	inFamily := func(family string) bool { return strings.HasPrefix(service, family) }
	return slices.ContainsFunc(northboundFamilies, inFamily) || slices.Contains(capifAPIs, service)
}

// ServiceType gives the type of the NF that offers a service, or "".
func ServiceType(service string) string {
	head, rest, _ := strings.Cut(service, "-")
	switch head {
	case "":
		return ""
	case ServiceToken, ServiceBootstrapping:
		return NRF
	case "n32", "n32c", "n32f":
		return SEPP
	case "nbsp":
		return "GBA_BSF"
	case "niwmsc":
		return "SMS_IWMSC"
	case "nrouter":
		return "SMS_ROUTER"
	case "n5g": // n5g-eir-eic and n5g-ddnmf-disc
		word, _, _ := strings.Cut(rest, "-")
		return nfTypes["5g"+word]
	case "3gpp":
		return exposerType(rest)
	}
	if head[0] != 'n' && head[0] != 'N' { // TS 29.586 spells Nslpkmf-discovery so
		return ""
	}
	return nfTypes[head[1:]]
}

// exposerType gives the type that offers the API "3gpp-" + name. An AF offers those that the NEF calls, and those for
// media streaming and data collection.
func exposerType(name string) string {
	switch {
	case name == "mo-lcs-notify", name == "nidd-configuration-trigger":
		return "AF"
	case name == "m1", name == "m5", strings.HasPrefix(name, "ndcaf"):
		return "AF"
	default:
		return "NEF"
	}
}

// otherNames holds, by an API's name in the path, the other names that its OpenAPI file gives its scope, or that the
// NRF knows it by (TS 29.510 ServiceName).
var otherNames = map[string][]string{
	"n5g-ddnmf-disc":          {"n5gddnmf-discovery"},
	"naanf-akma":              {"naanf_akma"},
	"nadrf-datamanagement":    {"nadrf-dm"},
	"ndccf-contextmanagement": {"ndccf-cm"},
	"ndccf-datamanagement":    {"ndccf-dm"},
	"nmfaf-3cadatamanagement": {"nmfaf-3cadm"},
	"nmfaf-3dadatamanagement": {"nmfaf-3dadm"},
	"nnef-eas-deployment":     {"nnef-eas-deployment-info"},
	"nnef-smservice":          {"nnef-smcontext"},
	"npkmf-discovery":         {"npkmf-disc"},
	"npkmf-keyrequest":        {"npkmf-keyreq"},
	"Nslpkmf-discovery":       {"Nslpkmf-disc", "nslpkmf-disc", "nslpkmf-discovery"},
	"nslpkmf-discovery":       {"Nslpkmf-disc", "nslpkmf-disc", "Nslpkmf-discovery"},
	"ntsctsf-time-sync":       {"ntsctsf-timesynchronization"},
}

// MentionsService reports whether a text, such as a list of scopes or of service names, has a name of the service.
func MentionsService(text, service string) bool {
	inText := func(name string) bool { return strings.Contains(text, name) }
	return inText(service) || slices.ContainsFunc(otherNames[service], inText)
}

// ScopeAllows reports whether a list of scopes is good for a service. The APIs for applications define no scope, and
// take tokens from CAPIF or any other issuer, so only the scope of another service is wrong for them.
func ScopeAllows(list, service string) bool {
	forAnother := false
	for scope := range strings.FieldsSeq(list) {
		if scope == service || slices.Contains(otherNames[service], scope) {
			return true
		}
		forAnother = forAnother || ServiceType(scope) != ""
	}
	return service == ServiceBootstrapping || (isNorthbound(service) && !forAnother)
}
