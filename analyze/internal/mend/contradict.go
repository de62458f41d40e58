package mend

import (
	"bytes"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"sbiscope/analyze/internal/leg"
	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

// contradicts reports whether the rest of a message speaks against the inferred value of one of its fields.
func contradicts(f decode.Field, v view, l *leg.Leg) bool {
	switch f.Name {
	case ":status":
		return contradictsStatus(f.Value, v)
	case "content-length":
		// The response to HEAD, and a 304, give the length of a body that they do not have.
		bodyless := v.response && (l.Method == http.MethodHead || l.Status == http.StatusNotModified)
		return !bodyless && !v.BodyLost && f.Value != strconv.FormatInt(v.BodySize, 10)
	case "content-type":
		return contradictsType(f.Value, v)
	default:
		return false
	}
}

// staticStatuses are in HPACK's static table (RFC 7541 appendix A), so no encoder needs an entry of its own for them.
var staticStatuses = []int{200, 204, 206, 304, 400, 404, 500}

var problemMembers = []string{`"cause"`, `"title"`, `"detail"`, `"status"`, `"error"`}

// contradictsStatus lets a success stand only where the response itself shows one: by what it created or returns.
func contradictsStatus(value string, v view) bool {
	status, _ := strconv.Atoi(value) // no status is 0
	if slices.Contains(staticStatuses, status) {
		return true
	}
	body := sbi.JSON(v.Body)
	if stated := body.Get("status").Int(); stated >= 400 && stated < 600 {
		return int(stated) != status
	}
	if status >= 400 { // an error's JSON is a ProblemDetails, or holds one
		named := func(member string) bool { return bytes.Contains(v.Body, []byte(member)) }
		return body.IsObject() && !slices.ContainsFunc(problemMembers, named)
	}
	if v.Get("retry-after") != "" || strings.Contains(v.Get("content-type"), "problem") {
		return true
	}
	if v.Get("location") != "" {
		return status < 300 && sbi.ParseProblem(v.Body).NextRelay != ""
	}
	problem := sbi.ParseProblem(v.Body)
	return !body.IsObject() || problem.Cause != "" || problem.Detail != ""
}

func contradictsType(value string, v view) bool {
	body := bytes.TrimLeft(v.Body, " \t\r\n")
	switch {
	case len(body) == 0:
		return false
	case body[0] == '{' || body[0] == '[':
		return strings.HasPrefix(value, "multipart/")
	case body[0] == '<' || bytes.HasPrefix(body, []byte("--")):
		return strings.HasSuffix(value, "json")
	default:
		return false
	}
}
