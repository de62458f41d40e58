//go:build unix

package main

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"strconv"
	"time"

	"sbiscope/internal/traffic"
)

// network writes requests that pass a list of nodes, with a pool of connections on each link.
type network struct {
	capture *traffic.Capture
	out     *traffic.PcapWriter
	conns   map[[3]int]*traffic.Conn
	last    map[*traffic.Conn]time.Time
	dice    *rand.Rand
}

const poolSize = 8

var epoch = time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)

func newNetwork(w io.Writer) *network {
	return &network{traffic.New(), traffic.NewPcapWriter(w), map[[3]int]*traffic.Conn{}, map[*traffic.Conn]time.Time{}, rand.New(rand.NewPCG(1, 2))}
}

func address(node, port int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(node)}), uint16(port))
}

// conn returns a connection of the link, and the first time from at on that keeps its requests in order.
func (n *network) conn(from, to int, at time.Time) (*traffic.Conn, time.Time) {
	key := [3]int{from, to, n.dice.IntN(poolSize)}
	c := n.conns[key]
	if c == nil {
		c = n.capture.Dial(at, address(from, 40000+len(n.conns)), address(to, 7777))
		n.conns[key] = c
	}
	if last := n.last[c]; last.After(at) {
		at = last
	}
	n.last[c] = at
	return c, at
}

type request struct {
	method, path, target string
	body, answer         []byte
	status               int
	producer             int
}

func (n *network) newRequest() request {
	supi := fmt.Sprintf("imsi-00101%010d", n.dice.Int64N(1e10))
	r := request{method: "POST", status: 201, producer: 101 + n.dice.IntN(3)}
	r.answer = fmt.Appendf(nil, `{"supi":%q,"gpsis":["msisdn-1555%07d"],"subscribedUeAmbr":{"uplink":"1 Gbps","downlink":"2 Gbps"},"nssai":{"defaultSingleNssais":[{"sst":1,"sd":"000001"}]}}`, supi, n.dice.IntN(1e7))
	switch r.producer {
	case 101:
		r.method, r.status, r.target, r.path = "GET", 200, "udm1", "/nudm-sdm/v2/"+supi+"/am-data?plmn-id=%7B%22mcc%22%3A%22001%22%2C%22mnc%22%3A%2201%22%7D"
	case 102:
		r.target, r.path = "ausf1", "/nausf-auth/v1/ue-authentications"
		r.body = fmt.Appendf(nil, `{"supiOrSuci":%q,"servingNetworkName":"5G:mnc001.mcc001.3gppnetwork.org"}`, supi)
	default:
		r.target, r.path = "pcf1", "/npcf-smpolicycontrol/v1/sm-policies"
		r.body = fmt.Appendf(nil, `{"supi":%q,"pduSessionId":%d,"pduSessionType":"IPV4","dnn":"internet","notificationUri":"http://smf1.example.org/cb/%d","sliceInfo":{"sst":1}}`, supi, n.dice.IntN(15), n.dice.Uint32())
	}
	r.target += ".5gc.mnc001.mcc001.3gppnetwork.org:7777"
	return r
}

// send writes one request along the nodes. SCPs have the numbers below 100; with marks they add Via and count hops.
func (n *network) send(at time.Time, r request, nodes []int, marks bool) {
	conns, streams := make([]*traffic.Conn, len(nodes)), make([]uint32, len(nodes))
	stamp := at.Format("Mon, 02 Jan 2006 15:04:05.000 GMT")
	for i := 1; i < len(nodes); i++ {
		fields := []string{":method", r.method, ":scheme", "http", ":authority", r.target, ":path", r.path,
			"accept", "application/json, application/problem+json", "user-agent", "AMF-54804518-4191-46b3-955c-ac631f953ed8", "3gpp-sbi-sender-timestamp", stamp}
		if r.body != nil {
			fields = append(fields, "content-type", "application/json", "content-length", strconv.Itoa(len(r.body)))
		}
		if nodes[i] < 100 {
			fields[5] = fmt.Sprintf("scp%d.example.org:7777", nodes[i])
			fields = append(fields, "3gpp-sbi-target-apiroot", "http://"+r.target)
		}
		if marks && nodes[i] < 100 {
			fields = append(fields, "3gpp-sbi-max-forward-hops", fmt.Sprintf("%d; nodetype=scp", 6-i))
		}
		for j := 1; marks && j < i; j++ {
			fields = append(fields, "via", fmt.Sprintf("2.0 SCP-scp%d.example.org", nodes[j]))
		}
		conns[i], at = n.conn(nodes[i-1], nodes[i], at.Add(n.delay()))
		streams[i] = conns[i].Request(at, traffic.Headers(fields...), r.body)
	}
	answer := traffic.Headers(":status", strconv.Itoa(r.status), "content-type", "application/json", "content-length", strconv.Itoa(len(r.answer)), "date", at.Format("Mon, 02 Jan 2006 15:04:05 GMT"))
	for i := len(nodes) - 1; i > 0; i-- {
		at = at.Add(n.delay())
		conns[i].Respond(at, streams[i], answer, r.answer)
	}
}

func (n *network) delay() time.Duration {
	return time.Duration(50+n.dice.IntN(200)) * time.Microsecond
}

// run calls send for each request at a steady rate, and writes the packets as it goes.
func (n *network) run(requests, perSecond int, send func(at time.Time)) error {
	for i := range requests {
		at := epoch.Add(time.Duration(i) * time.Second / time.Duration(perSecond))
		if send(at); i%1000 == 999 {
			if err := n.out.Write(n.capture.Drain(at)); err != nil {
				return err
			}
		}
	}
	return n.out.Write(n.capture.Packets())
}

// chain is healthy traffic through two SCPs, with the Huffman code and the table use of Go's encoder.
func chain(requests int) func(io.Writer) error {
	return func(w io.Writer) error {
		n := newNetwork(w)
		return n.run(requests, 5000, func(at time.Time) {
			r := n.newRequest()
			n.send(at, r, []int{201, 1, 2, r.producer}, true)
		})
	}
}

// storm sends every request 32 times round a ring of two SCPs that add no Via and count no hops.
func storm(requests int) func(io.Writer) error {
	nodes := []int{201, 1}
	for range 32 {
		nodes = append(nodes, 2, 1)
	}
	return func(w io.Writer) error {
		n := newNetwork(w)
		return n.run(requests, 50, func(at time.Time) {
			r := n.newRequest()
			r.status, r.answer = 504, []byte(`{"status":504,"cause":"TARGET_NF_NOT_REACHABLE"}`)
			n.send(at, r, nodes, false)
		})
	}
}
