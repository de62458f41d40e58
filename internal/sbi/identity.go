package sbi

import (
	"net/netip"
	"slices"
	"strings"
	"unicode"
)

// The NF types that the analysis treats apart.
const (
	SCP  = "SCP"
	SEPP = "SEPP"
	NRF  = "NRF"
	// RoamingHub stands between the SEPPs of two networks.
	RoamingHub = "RH"
)

// nfTypes holds the NFType values of TS 29.510, by the spelling that service and host names use.
var nfTypes = func() map[string]string {
	types := map[string]string{}
	for name := range strings.FieldsSeq(`NRF UDM AMF SMF AUSF NEF PCF SMSF NSSF UDR LMF GMLC 5G_EIR SEPP UPF N3IWF AF
		UDSF BSF CHF NWDAF PCSCF CBCF HSS UCMF SOR_AF SPAF MME SCSAS SCEF SCP NSSAAF ICSCF SCSCF DRA IMS_AS AANF
		5G_DDNMF NSACF MFAF EASDF DCCF MB_SMF TSCTSF ADRF GBA_BSF CEF MB_UPF NSWOF PKMF MNPF SMS_GMSC SMS_IWMSC
		MBSF MBSTF PANF IP_SM_GW SMS_ROUTER DCSF MRF MRFP MF SLPKMF RH`) {
		types[typeKey(name)] = name
	}
	return types
}()

func typeKey(name string) string {
	return strings.ToLower(strings.ReplaceAll(strings.ReplaceAll(name, "_", ""), "-", ""))
}

// NFType gives the standard spelling of an NF type, or "" for any other word.
func NFType(word string) string { return nfTypes[typeKey(word)] }

// IsRelay reports whether nodes of that type relay requests.
func IsRelay(nfType string) bool { return nfType == SCP || nfType == SEPP }

// Identity is a node as a Via entry, a Server or a User-Agent names it.
type Identity struct {
	Type string // empty where the text is not of the form TYPE or TYPE-identity
	Name string // in lower case, without a port
}

// NewIdentity makes the Identity of a host name or an instance ID.
func NewIdentity(nfType, name string) Identity { return Identity{nfType, Host(name)} }

// NamesOneRelay reports whether the identity is an SCP's or SEPP's own, as
// table 5.2.2.2-2 asks. Other Via entries may be shared by many proxies.
func (id Identity) NamesOneRelay() bool { return IsRelay(id.Type) && id.Name != "" }

// IsPseudonym reports whether a Via entry names a product, such as "nghttpx", and not a host.
func (id Identity) IsPseudonym() bool {
	return id.Type == "" && !strings.ContainsAny(id.Name, ".:") && !IsRelay(TypeInName(id.Name))
}

// String gives the identity as headers spell it.
func (id Identity) String() string {
	if id.Type == "" || id.Name == "" {
		return id.Type + id.Name
	}
	return id.Type + "-" + id.Name
}

// ParseProduct reads a Server or User-Agent of the form TYPE or TYPE-identity
// (clause 5.2.2.2). Any other gives the zero Identity.
func ParseProduct(value string) Identity {
	word, _, _ := strings.Cut(strings.TrimSpace(value), " ")
	head, name, _ := strings.Cut(word, "-")
	if nfType := NFType(head); nfType != "" {
		return NewIdentity(nfType, name)
	}
	return Identity{}
}

// ParseVia reads the entries of one Via field (RFC 9110 section 7.6.3).
func ParseVia(value string) []Identity {
	var entries []Identity
	for _, entry := range splitOutside(value, ",") {
		entry, _, _ = strings.Cut(entry, "(")
		words := strings.Fields(entry)
		if len(words) == 0 {
			continue
		}
		by := words[min(1, len(words)-1)] // some relays leave the protocol out
		id := ParseProduct(by)
		if !id.NamesOneRelay() {
			id = NewIdentity("", by)
		}
		entries = append(entries, id)
	}
	return entries
}

// Authority gives the host and port of an absolute URI, and "" for a relative one.
func Authority(uri string) string {
	_, rest, ok := strings.Cut(uri, "://")
	if !ok {
		return ""
	}
	if end := strings.IndexAny(rest, "/?#"); end >= 0 {
		return rest[:end]
	}
	return rest
}

// Host gives the host of an authority in lower case, without port, brackets or a final dot.
func Host(authority string) string {
	if colon := strings.LastIndexByte(authority, ':'); colon >= 0 {
		if strings.HasSuffix(authority[:colon], "]") || strings.IndexByte(authority, ':') == colon {
			authority = authority[:colon]
		}
	}
	return strings.ToLower(strings.TrimRight(strings.TrimLeft(authority, "["), "]."))
}

// SameAuthority reports whether two authorities are known and name one host and port. A default port may be left out.
func SameAuthority(a, b string) bool {
	short := func(authority string) string {
		return strings.TrimSuffix(strings.TrimSuffix(authority, ":80"), ":443")
	}
	return a != "" && strings.EqualFold(short(a), short(b))
}

// IsAddress reports whether a host is an IP address and not a name.
func IsAddress(host string) bool {
	if host == "" || (!isDigit(host[0]) && strings.IndexByte(host, ':') < 0) {
		return false // without the cost of an error
	}
	_, err := netip.ParseAddr(host)
	return err == nil
}

// TypeInName gives the NF type that a host name's first label spells, such as SEPP for "sepp2.example" or "oai-sepp".
func TypeInName(host string) string {
	label, _, _ := strings.Cut(host, ".")
	for word := range strings.SplitSeq(label, "-") {
		if nfType := NFType(strings.TrimRight(word, "0123456789")); len(nfType) > 2 && !IsUUID(host) {
			return nfType
		}
	}
	return ""
}

// AreSiblings reports whether two host names differ, and only in their numbers, as scp1.example and scp2.example do.
func AreSiblings(a, b string) bool {
	return a != b && slices.Equal(strings.FieldsFunc(a, unicode.IsDigit), strings.FieldsFunc(b, unicode.IsDigit)) &&
		a != "" &&
		!IsAddress(a)
}

// IsUUID reports whether s is a UUID, as NF instance IDs are.
func IsUUID(s string) bool {
	if len(s) != 36 {
		return false
	}
	for i := range len(s) {
		c, dash := s[i], i == 8 || i == 13 || i == 18 || i == 23
		if dash != (c == '-') || !dash && !isDigit(c) && (c|0x20 < 'a' || c|0x20 > 'f') {
			return false
		}
	}
	return true
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// AreReplicas reports whether two host names may be those of pods of one workload, which Kubernetes names alike up
// to the last hyphen of the first label. Names such as "scp-1" and "scp-2" share only their type, and are not.
func AreReplicas(a, b string) bool {
	workload := func(name string) string {
		label, _, _ := strings.Cut(name, ".")
		return label[:max(strings.LastIndexByte(label, '-'), 0)]
	}
	return a != b && workload(a) != "" && workload(a) == workload(b) && !IsRelay(strings.ToUpper(workload(a)))
}
