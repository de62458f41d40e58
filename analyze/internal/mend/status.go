package mend

import (
	"net/http"
	"strconv"

	"sbiscope/analyze/internal/tree"
	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

// readStatus concludes an unknown :status from the rest of its response. HPACK's
// static table lacks 201 and most errors, so these stay unknown on both sides of a relay.
func (m *Mender) readStatus(l *tree.Span) {
	response := &l.Response
	if response.Message == nil || l.Status != 0 || len(response.Headers) == 0 ||
		response.Headers[0].Name != ":status" ||
		response.Sum == 0 {
		return
	}
	body, status := sbi.JSON(response.Body), ""
	if stated := body.Get("status").Int(); stated >= 400 && stated < 600 { // ProblemDetails repeats it
		status = strconv.FormatInt(stated, 10)
	} else if showsCreation(l) {
		status = "201"
	}
	if f := &response.Headers[0]; status != "" && f.Marks&decode.ValueUnknown != 0 {
		e := m.entryOf(view{response, l.Conn.ID, true}, f)
		e.refuted = e.refuted || (e.hasValue && e.value != status)
		e.pair, e.hasValue = pair{":status", status}, true
	}
}

// showsCreation reports whether a response has a Location and the body of a new resource, which no redirect has.
func showsCreation(l *tree.Span) bool {
	creates := l.Method == http.MethodPost || l.Method == http.MethodPut
	if !creates || len(l.Response.Body) <= len("{}") || l.Response.Get("location") == "" {
		return false
	}
	body := sbi.JSON(l.Response.Body)
	return body.IsObject() && !body.Get("cause").Exists() && sbi.ParseProblem(l.Response.Body).NextRelay == ""
}
