package decode

import (
	"bytes"

	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/sniff"
	"sbiscope/decode/internal/tls"
	"sbiscope/internal/breakdown"
)

// openings holds how the two sides of a connection began to speak, which shows whether their protocols match.
type openings struct{ sides [2]opening }

type opening struct {
	says sniff.Opening
	held []byte // while undecided
	at   flow.Stamp
	// reason is a status line or the name of an alert.
	reason string
	// unsure tells that it may come from the middle of a sound connection, as before an upgrade or a tunnel.
	unsure bool
}

func (o *openings) undecided(side flow.Side) bool { return o.sides[side].says == sniff.Undecided }

func (o *openings) size() int { return cap(o.sides[0].held) + cap(o.sides[1].held) }

func (o *openings) showsHTTP2() bool {
	for i := range o.sides {
		if says := o.sides[i].says; says == sniff.Preface || says == sniff.Frames {
			return true
		}
	}
	return false
}

// read takes the next bytes. last tells that no more will come.
func (o *opening) read(data []byte, at flow.Stamp, last bool) {
	data = data[:min(len(data), sniff.MaxOpening)]
	if o.held == nil {
		o.at = at
	} else {
		data = append(o.held, data...)
	}
	o.says, o.held = sniff.ReadOpening(data, last), nil
	switch o.says {
	case sniff.Undecided:
		o.held = bytes.Clone(data)
	case sniff.Response, sniff.WantsTLS:
		line, isError := sniff.StatusLine(data)
		o.reason, o.unsure = keptText(line), !isError
	case sniff.TLSAnswer:
		o.reason = tls.FatalAlert(data)
	case sniff.Request:
		o.unsure = bytes.Contains(data, []byte("h2c")) || bytes.HasPrefix(data, []byte("CONNECT"))
	case sniff.Other:
		o.unsure = true
	default:
	}
}

// mismatch returns the failure that two openings make, or 0.
func mismatch(client, server sniff.Opening) breakdown.Kind {
	cleartext := client == sniff.Preface || client == sniff.Request
	switch {
	case client == sniff.ClientHello && (server == sniff.Frames || server == sniff.Response || server == sniff.Other):
		return breakdown.TLSToCleartext
	case cleartext && (server == sniff.TLSAnswer || server == sniff.WantsTLS):
		return breakdown.CleartextToTLS
	case client == sniff.Request && server == sniff.Frames:
		return breakdown.HTTP1ToHTTP2
	case client == sniff.Preface && server == sniff.Response:
		return breakdown.HTTP2ToHTTP1
	}
	return 0
}

// readOpening takes bytes of a side whose opening is undecided.
func (s *session) readOpening(o *openings, side flow.Side, data []byte, at flow.Stamp) {
	o.sides[side].read(data, at, false)
	if !o.undecided(side) {
		s.compareOpenings(o)
	}
}

// endOpening decides the opening of a side that ends, or has a hole.
func (s *session) endOpening(o *openings, side flow.Side) {
	if o.undecided(side) {
		o.sides[side].read(nil, flow.Stamp{}, true)
		s.compareOpenings(o)
	}
}

func (s *session) compareOpenings(o *openings) {
	for side := range flow.Side(2) {
		client, server := &o.sides[side], &o.sides[side.Peer()]
		kind := mismatch(client.says, server.says)
		fromStart := s.tcp.Opened && side == s.tcp.Client
		if kind == 0 || !fromStart && (client.unsure || server.unsure) {
			continue
		}
		at := server.at
		if at.Before(client.at) {
			at = client.at
		}
		s.fail(breakdown.Breakdown{Kind: kind, Reason: server.reason}, side, at)
	}
	s.checkDropped()
}
