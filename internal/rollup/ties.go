package rollup

import (
	"bytes"
	"net/url"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/sbi"
)

// OtherIDs returns the SUCIs and GPSIs that a trace's own messages give for its SUPI.
func OtherIDs(t *analyze.Trace) []string {
	var head, body sbi.IDs
	var listed []string
	head.ReadText(t.Path)
	request, response := outerMessages(t)
	if request != nil {
		head.ReadList(headerOf(request, sbi.CorrelationInfo))
		if mayNameOthers(request.Body) {
			body.ReadBody(request.Body)
		}
	}
	for _, ids := range []sbi.IDs{head, body} {
		isOther := ids.SUPI != "" && strings.TrimPrefix(ids.SUPI, "imsi-") != strings.TrimPrefix(t.Subscriber, "imsi-")
		if !isOther && ids.Best() != "" {
			listed = append(listed, ids.SUCI, ids.GPSI)
		}
	}
	if response != nil && t.Status < 300 && sbi.ListsGPSIs(sbi.SplitPath(t.Path).Resource) {
		for name, value := range sbi.Strings(response.Body) {
			if sbi.IsGPSIMember(name) {
				listed = append(listed, value)
			}
		}
	}
	for i, id := range listed {
		if plain, err := url.PathUnescape(id); err == nil {
			listed[i] = plain
		}
	}
	return slices.DeleteFunc(listed, func(id string) bool { return sbi.KindOf(id) == "" })
}

// IsOtherID reports whether an identifier is a SUCI or a GPSI.
func IsOtherID(id string) bool { return sbi.KindOf(id) == sbi.SUCI || sbi.KindOf(id) == sbi.GPSI }

var otherPrefixes = [][]byte{[]byte("suci-"), []byte("msisdn-"), []byte("extid-")}

// mayNameOthers spares most bodies the parsing.
func mayNameOthers(body []byte) bool {
	return slices.ContainsFunc(otherPrefixes, func(prefix []byte) bool { return bytes.Contains(body, prefix) })
}

// outerMessages returns the request and the response that were seen nearest to the client. Either may be nil.
func outerMessages(t *analyze.Trace) (request, response *analyze.Message) {
	for _, l := range slices.Backward(t.Legs) {
		if l.RouteIndex >= 0 && l.Request != nil {
			request = l.Request
		}
		if l.RouteIndex >= 0 && l.Response != nil {
			response = l.Response
		}
	}
	return request, response
}

func headerOf(m *analyze.Message, name string) string {
	for _, f := range m.Headers {
		if f.Name == name {
			return f.Value
		}
	}
	return ""
}

// AuthService is the AUSF's.
const AuthService = "nausf-auth"

// maxAuthentications bounds one generation of authentications. Each is confirmed within seconds.
const maxAuthentications = 1 << 16

// Authentications knows for whom each was begun. Where the UDM's link is not captured, only its confirmation
// shows the SUPI of that SUCI.
type Authentications struct{ young, old map[string]string }

// Follow takes a trace of the AUSF. For one that goes on with an authentication, it returns for whom that was begun.
func (a *Authentications) Follow(t *analyze.Trace) string {
	_, response := outerMessages(t)
	if reference := authReference(t.Path); reference != "" {
		key := t.Route[len(t.Route)-1].ID + " " + reference
		begunFor, known := a.young[key]
		if !known {
			begunFor = a.old[key]
		}
		return begunFor
	}
	if response == nil {
		return ""
	}
	reference := authReference(headerOf(response, "location"))
	for name, value := range sbi.Strings(response.Body) {
		if name == "href" && reference == "" {
			reference = authReference(strings.ReplaceAll(value, `\/`, "/"))
		}
	}
	if a.young == nil || len(a.young) >= maxAuthentications {
		a.young, a.old = map[string]string{}, a.young
	}
	a.young[t.Route[len(t.Route)-1].ID+" "+reference] = strings.Clone(t.Subscriber)
	return ""
}

func authReference(uri string) string {
	_, rest, _ := strings.Cut(uri, "/ue-authentications/")
	reference, _, _ := strings.Cut(rest, "/")
	return reference
}
