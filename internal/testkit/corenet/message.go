package corenet

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http2/hpack"

	"sbiscope/internal/traffic"
)

const (
	hopsHeader      = "3gpp-sbi-max-forward-hops"
	targetHeader    = "3gpp-sbi-target-apiroot"
	timestampHeader = "3gpp-sbi-sender-timestamp"
	patienceHeader  = "3gpp-sbi-max-rsp-time"
	requestIDHeader = "x-request-id"
	peerHeader      = "x-envoy-peer-metadata-id"
)

// message is a request or a response. Its methods return a changed copy.
type message struct {
	fields []hpack.HeaderField
	// members are those of the JSON body, each as `"name":value`.
	members []string
	// binary, where set, is the second part of a multipart body.
	binary, boundary string
}

func newMessage(pairs ...string) message { return message{fields: traffic.Headers(pairs...)} }

func (m message) index(name string) int {
	return slices.IndexFunc(m.fields, func(f hpack.HeaderField) bool { return f.Name == name })
}

func (m message) get(name string) string {
	if at := m.index(name); at >= 0 {
		return m.fields[at].Value
	}
	return ""
}

func (m message) add(name, value string) message {
	m.fields = append(slices.Clip(m.fields), hpack.HeaderField{Name: name, Value: value})
	return m
}

func (m message) set(name, value string) message {
	at := m.index(name)
	if at < 0 {
		return m.add(name, value)
	}
	m.fields = slices.Clone(m.fields)
	m.fields[at].Value = value
	return m
}

func (m message) drop(name string) message {
	m.fields = slices.DeleteFunc(slices.Clone(m.fields), func(f hpack.HeaderField) bool { return f.Name == name })
	return m
}

func (m message) stamped(at time.Time) message {
	return m.set(timestampHeader, at.Format("Mon, 02 Jan 2006 15:04:05.000 GMT"))
}

func (m message) withHops(count int) message {
	return m.set(hopsHeader, fmt.Sprintf("%d; nodetype=scp", count))
}

// hops gives the request's Max-Forward-Hops, if it has one.
func (m message) hops() (int, bool) {
	digits, _, _ := strings.Cut(m.get(hopsHeader), ";")
	count, err := strconv.Atoi(digits)
	return count, err == nil
}

// encode gives the header fields, with those that describe the body, and the body.
func (m message) encode() ([]hpack.HeaderField, []byte) {
	if len(m.members) == 0 {
		return m.fields, nil
	}
	kind, body := "application/json", "{"+strings.Join(m.members, ",")+"}"
	if m.get(":status") >= "400" {
		kind = "application/problem+json"
	}
	if m.binary != "" {
		kind = "multipart/related; boundary=" + m.boundary
		body = fmt.Sprintf("--%[1]s\r\nContent-Type: application/json\r\n\r\n%[2]s\r\n"+
			"--%[1]s\r\nContent-Type: application/vnd.3gpp.5gnas\r\nContent-Id: n1\r\n\r\n%[3]s\r\n--%[1]s--\r\n",
			m.boundary, body, m.binary)
	}
	return m.add("content-type", kind).add("content-length", strconv.Itoa(len(body))).fields, []byte(body)
}

func member(name, value string) string { return strconv.Quote(name) + ":" + strconv.Quote(value) }
