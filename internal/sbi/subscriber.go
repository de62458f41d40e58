package sbi

import (
	"cmp"
	"strings"
)

// IDKind is a kind of identifier of a subscriber (TS 29.571 clause 5.3.2), spelt as in a path's template.
type IDKind string

// The kinds of identifier.
const (
	SUPI IDKind = "{supi}"
	SUCI IDKind = "{suci}"
	GPSI IDKind = "{gpsi}"
	PEI  IDKind = "{pei}"
)

const (
	// MaxIMSI is the most digits that an IMSI has, and nearly all have that many.
	MaxIMSI = 15
	// maxID is the longest identifier that is read. A SUCI of profile B has about 120 characters.
	maxID = 256
)

// KindOf gives the kind of an identifier or of its pseudonym, or "" for other text.
func KindOf(text string) IDKind {
	prefix, rest, _ := strings.Cut(text, "-")
	if rest == "" {
		// OAI sends an IMSI without its prefix.
		if len(text) == MaxIMSI && IsDigits(text) {
			return SUPI
		}
		return ""
	}
	var kind IDKind
	switch prefix {
	case "nai", "gci", "gli":
		return SUPI
	case "extid":
		return GPSI
	case "imsi":
		kind = SUPI
	case "suci":
		kind = SUCI
	case "msisdn":
		kind = GPSI
	case "imei", "imeisv":
		kind = PEI
	}
	if kind != "" && (isDigit(rest[0]) || IsPseudonym(rest)) {
		return kind
	}
	return ""
}

func subscriberKind(text string) string { return string(KindOf(text)) }

// IsDigits reports whether the text is a decimal number.
func IsDigits(text string) bool {
	for i := range len(text) {
		if !isDigit(text[i]) {
			return false
		}
	}
	return text != ""
}

// ClearIMSI returns the parts of the IMSI that a SUCI of the null scheme holds (TS 23.003 clause 2.2B).
func ClearIMSI(suci string) (mcc, mnc, msin string, ok bool) {
	rest, ofIMSI := strings.CutPrefix(suci, "suci-0-")
	mcc, rest, _ = strings.Cut(rest, "-")
	mnc, rest, _ = strings.Cut(rest, "-")
	_, rest, _ = strings.Cut(rest, "-") // the routing indicator
	msin, isNull := strings.CutPrefix(rest, "0-0-")
	ok = ofIMSI && isNull && IsDigits(mcc) && IsDigits(mnc) && IsDigits(msin) && len(mcc)+len(mnc)+len(msin) <= MaxIMSI
	return mcc, mnc, msin, ok
}

// IDs holds the identifiers that one part of a message gives. They share its memory.
type IDs struct {
	SUPI, SUCI, GPSI, PEI string
	// Several tells that it names more than one subscriber, so that nothing ties the identifiers to each other.
	Several bool
	// severalGPSIs is the same only where nothing else is named, since one subscriber may have several.
	severalGPSIs bool
}

// Best returns the identifier that tells most surely who is meant, or "" for nobody and for several.
func (ids *IDs) Best() string {
	if ids.Several || (ids.severalGPSIs && ids.SUPI == "" && ids.SUCI == "") {
		return ""
	}
	return cmp.Or(ids.SUPI, ids.SUCI, ids.GPSI, ids.PEI)
}

func (ids *IDs) add(kind IDKind, id string) {
	if id == "" || len(id) > maxID {
		return
	}
	if strings.HasPrefix(id, "imsi-") { // free5GC names a policy imsi-…-5
		end := strings.IndexByte(id[len("imsi-"):], '-')
		if end > 0 {
			id = id[:len("imsi-")+end]
		}
	}
	switch kind {
	case SUPI:
		ids.SUPI = cmp.Or(ids.SUPI, id)
		ids.Several = ids.Several || strings.TrimPrefix(ids.SUPI, "imsi-") != strings.TrimPrefix(id, "imsi-")
	case SUCI:
		ids.SUCI = cmp.Or(ids.SUCI, id)
		ids.Several = ids.Several || ids.SUCI != id
	case GPSI:
		ids.GPSI = cmp.Or(ids.GPSI, id)
		ids.severalGPSIs = ids.severalGPSIs || ids.GPSI != id
	case PEI:
		ids.PEI = cmp.Or(ids.PEI, id)
	}
}

// ReadText adds the identifiers in a path, a query or a header's value. It stops at a SUPI.
func (ids *IDs) ReadText(text string) {
	const shortest = len("imsi-123")
	start := 0
	for i := 0; i <= len(text) && ids.SUPI == ""; i++ {
		for i < len(text) && !endsWord[text[i]] {
			i++
		}
		if word := text[start:i]; len(word) >= shortest && startsID[word[0]] {
			ids.add(KindOf(word), word)
		}
		start = i + 1
	}
}

// ReadList adds all the identifiers of a 3gpp-Sbi-Correlation-Info.
func (ids *IDs) ReadList(value string) {
	for item := range strings.SplitSeq(value, ";") {
		item = strings.TrimSpace(item)
		ids.add(KindOf(item), item)
	}
}

var endsWord = [256]bool{'/': true, '?': true, '&': true, '=': true, ';': true, ',': true, ' ': true}

var startsID = func() (starts [256]bool) {
	for _, c := range "0123456789egimns" {
		starts[c] = true
	}
	return starts
}()

// ReadMember adds a string of a JSON body, if its name says that it identifies whom the message is about.
func (ids *IDs) ReadMember(name, value string) {
	switch name {
	case "supi", "supiOrSuci":
		ids.add(cmp.Or(KindOf(value), SUPI), value)
	case "gpsi":
		ids.add(GPSI, value)
	case "suci", "supis", "supiList", "gpsis", "ueId", "subscriberIdentifier":
		ids.add(KindOf(value), value)
	}
}

// ReadBody adds the identifiers in a JSON or multipart body.
func (ids *IDs) ReadBody(body []byte) {
	for name, value := range Strings(body) {
		ids.ReadMember(name, value)
	}
}

// SubscriberIn returns the best identifier in a path, a query or a header's value.
func SubscriberIn(text string) string {
	var ids IDs
	ids.ReadText(text)
	return ids.Best()
}

// SubscriberInBody returns the best identifier in a body, whose memory it shares.
func SubscriberInBody(body []byte) string {
	var ids IDs
	ids.ReadBody(body)
	return ids.Best()
}

// ListsGPSIs reports whether the answer to a request for that resource gives the GPSIs of its subscriber.
func ListsGPSIs(resource string) bool {
	return strings.HasSuffix(resource, "/am-data") || strings.HasSuffix(resource, "/id-translation-result") ||
		strings.HasSuffix(resource, "/identity-data")
}

// IsGPSIMember reports whether a member of such an answer holds one.
func IsGPSIMember(name string) bool { return name == "gpsi" || name == "gpsis" || name == "gpsiList" }
