// Package scene writes legs down in a line each, for the table tests of the packages beside it.
//
//	0-9 1>11 504 via=11,12 hops=3 by=12
//
// is a request from 192.0.2.1 to 192.0.2.11 at 0 ms, which got 504 at 9 ms. In place of a status, "-" is no response
// and "x" a cancelled request. The hosts 10 to 29 are SCPs, and 100 and above are UDMs; host 11 is named n11.example.
// A sender may be a whole address, and "1'" is host 1 on a second connection. The options are:
//
//	via, back   the hosts in the Via of the request, and of the response
//	by, cause   the host that signs Server, and the error's cause
//	as          the host in :authority, where that is not the receiver
//	hops, id, ua, stamp, path, body, answer, target   the values of those parts
//	mesh        the request has a header that sidecars add
//	damaged     the request has a field that is unknown
//	lost        the request was not captured
package scene

import (
	"cmp"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"sbiscope/analyze/internal/join"
	"sbiscope/analyze/internal/learn"
	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/tree"
	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

// Epoch is the time that a line calls 0.
const Epoch = int64(1_800_000_000 * time.Second)

// Scene is a network that has been shown some traffic. Its methods panic on a line that they can't read.
type Scene struct {
	Model *network.Model
	View  *network.View

	reader leg.Reader
	conns  map[string]*decode.Conn
	stream uint32
	now    int64
}

// New returns a scene that has learnt from each of the requests, whose lines are parted by ";".
func New(requests ...string) *Scene {
	s := &Scene{Model: network.NewModel(nil), conns: map[string]*decode.Conn{}, stream: 1}
	s.View = network.NewView(s.Model.Publish(Epoch))
	for _, lines := range requests {
		s.Learn(lines)
	}
	return s
}

// Learn joins the legs, learns from them and joins them again, as an analyzer does. A span's Order is its line.
func (s *Scene) Learn(lines string) []*tree.Span {
	legs, learner := s.Legs(lines), learn.Learner{Model: s.Model, Reader: &s.reader}
	trees := join.Join(legs, nil, s.View)
	for _, first := range trees {
		learner.Identities(first, s.View, len(trees) == 1)
	}
	s.View = network.NewView(s.Model.Publish(s.now))
	return join.Join(legs, nil, s.View)
}

// Route learns from the legs, and returns the route of the first tree.
func (s *Scene) Route(lines string) *route.Route {
	first := s.Learn(lines)[0]
	r := &route.Route{View: s.View, Reader: &s.reader}
	r.Build(first, join.MaxLegs)
	return r
}

// Node returns the listener on a host at that time in milliseconds.
func (s *Scene) Node(host string, ms float64) *network.Node {
	return s.View.Listener(network.Endpoint{Addr: address(host), Port: port}, Epoch+int64(ms*1e6))
}

// Legs reads lines that are parted by ";".
func (s *Scene) Legs(lines string) (legs []*leg.Leg) {
	for line := range strings.SplitSeq(lines, ";") {
		l := new(leg.Leg)
		s.reader.Begin(l, s.exchange(strings.Fields(line)))
		s.reader.End(l)
		legs = append(legs, l)
	}
	return legs
}

// Spell gives nodes by their hosts, those that only headers show in brackets, and "?" for one without a name.
func Spell(refs ...*network.Ref) string {
	parts := make([]string, len(refs))
	for i, ref := range refs {
		label, _, _ := strings.Cut(ref.Name, ".")
		parts[i] = cmp.Or(strings.TrimPrefix(ref.Address, subnet), "["+cmp.Or(strings.TrimPrefix(label, "n"), "?")+"]")
	}
	return strings.Join(parts, " ")
}

const subnet, port = "192.0.2.", 7777

func address(host string) netip.Addr {
	if !strings.Contains(host, ".") {
		host = subnet + host
	}
	return netip.MustParseAddr(host)
}

func isRelay(host string) bool { return len(host) == 2 && host < "30" }

func product(host string) string {
	if len(host) == 3 {
		return "UDM-n" + host + ".example"
	}
	return "SCP-n" + host + ".example"
}

func nanos(ms string) int64 {
	value, err := strconv.ParseFloat(ms, 64)
	if err != nil {
		panic(err)
	}
	return Epoch + int64(value*1e6)
}

func (s *Scene) exchange(words []string) *decode.Exchange {
	start, end, _ := strings.Cut(words[0], "-")
	from, to, _ := strings.Cut(words[1], ">")
	options := map[string]string{}
	for _, word := range words[3:] {
		name, value, _ := strings.Cut(word, "=")
		options[name] = cmp.Or(value, "yes")
	}
	conn := s.conns[words[1]]
	if conn == nil {
		id := len(s.conns) + 1
		client := netip.AddrPortFrom(address(strings.TrimRight(from, "'")), uint16(40_000+id))
		conn = &decode.Conn{ID: uint64(id), Client: client, Server: netip.AddrPortFrom(address(to), port)}
		s.conns[words[1]] = conn
	}
	s.stream, s.now = s.stream+2, max(s.now, nanos(end))
	e := &decode.Exchange{Conn: conn, Stream: s.stream, Outcome: decode.Answered, EndTime: nanos(end)}
	if options["lost"] == "" {
		e.Request = request(nanos(start), cmp.Or(options["as"], to), options)
	}
	switch status := words[2]; status {
	case "-":
		e.Outcome = decode.Unseen
	case "x":
		e.Outcome = decode.Cancelled
	default:
		e.Response = response(nanos(end), status, options)
	}
	return e
}

func add(m *decode.Message, name, value string) {
	if value != "" {
		m.Headers = append(m.Headers, decode.Field{Name: name, Value: value})
	}
}

func addVia(m *decode.Message, hosts string) {
	for _, host := range strings.FieldsFunc(hosts, func(r rune) bool { return r == ',' }) {
		add(m, "via", "2.0 "+product(host))
	}
}

func request(when int64, to string, options map[string]string) *decode.Message {
	m := &decode.Message{Time: when, Body: []byte(options["body"])}
	add(m, ":method", "PUT")
	add(m, ":authority", "n"+to+".example")
	add(m, ":path", cmp.Or(options["path"], "/nudm-uecm/v1/imsi-001010000000001/registrations"))
	add(m, "user-agent", cmp.Or(options["ua"], "AMF"))
	add(m, "x-request-id", options["id"])
	add(m, "x-forwarded-proto", options["mesh"])
	add(m, sbi.SenderTimestamp, options["stamp"])
	if isRelay(to) {
		add(m, sbi.TargetAPIRoot, "http://n"+cmp.Or(options["target"], "101")+".example")
	}
	if options["hops"] != "" {
		add(m, sbi.MaxForwardHops, options["hops"]+"; nodetype=scp")
	}
	addVia(m, options["via"])
	if options["damaged"] != "" {
		m.Headers = append(m.Headers, decode.Field{Marks: decode.NameUnknown | decode.ValueUnknown})
	}
	return m
}

func response(when int64, status string, options map[string]string) *decode.Message {
	m := &decode.Message{Time: when, Body: []byte(options["answer"])}
	add(m, ":status", status)
	if status >= "400" {
		m.Body = fmt.Appendf(nil, `{"status":%s,"cause":%q}`, status, cmp.Or(options["cause"], "SYSTEM_FAILURE"))
	}
	if options["by"] != "" {
		add(m, "server", product(options["by"]))
	}
	addVia(m, options["back"])
	return m
}
