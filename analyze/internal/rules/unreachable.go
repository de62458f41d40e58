package rules

import (
	"fmt"
	"slices"

	"sbiscope/analyze/internal/reach"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/breakdown"
	"sbiscope/internal/kind"
)

// Unreachable is the finding on a failed connection.
func Unreachable(v *reach.Verdict) Finding {
	f := describeBreakdown(v)
	f.complete(ruleOf(kind.Unreachable))
	return f
}

func unreachable(c *Case) {
	held := c.Held
	if held == nil {
		return
	}
	f := describeBreakdown(&held.Verdict)
	f.Legs = []*tree.Span{held.For}
	waited := "The request%s was waiting at %s for that connection."
	if held.ByTiming {
		waited = "The request%s was waiting at %s just then."
	}
	f.Message = f.Message.then(waited, c.destination(), held.For.To.Ref)
	if held.For.Routed() {
		f.Blocks = append(f.Blocks, c.targetPlaces(held.For)...)
	}
	c.report(f)
}

// mismatches words each pair of protocols that don't fit: what the client speaks, and what the server does.
var mismatches = map[breakdown.Kind][2]string{
	breakdown.TLSToCleartext: {"TLS", "cleartext"},
	breakdown.CleartextToTLS: {"cleartext", "TLS"},
	breakdown.HTTP1ToHTTP2:   {"HTTP/1.1", "HTTP/2"},
	breakdown.HTTP2ToHTTP1:   {"HTTP/2", "HTTP/1.1"},
}

func describeBreakdown(v *reach.Verdict) Finding {
	client, server := v.Client.Ref, v.Server.Ref
	f := Finding{Node: server, Likely: v.Likely, Blocks: []Place{{Node: server}}}
	connection := say("A connection from %s to %s", v.Conn.Client.Addr(), v.Conn.Server)
	if v.Conn.ServerName != "" {
		connection = connection.then("(%s)", v.Conn.ServerName)
	}
	ender := "server"
	if v.ByClient {
		ender = "client"
	}
	switch v.Kind {
	case breakdown.Refused, breakdown.Ignored, breakdown.Reset:
		f.Culprit, f.Title = server, say("%s can't be reached", server)
		f.Message = say("%s %s (frame %d).", connection, say(downs[v.Kind].what), v.Frame)
		f.Advice = say(downs[v.Kind].advice)
	case breakdown.TLSAlert:
		f.Cause, f.Title = ender+v.Reason, say("TLS handshakes with %s fail", server)
		f.Message = say("%s failed in its TLS handshake: the %s sent the alert %s (frame %d).",
			connection, ender, v.Reason, v.Frame)
		f.Advice = say("Compare the certificates, trusted CAs, names and TLS versions of both ends.")
	case breakdown.GoAway:
		f.Cause, f.Title = ender+v.Reason, say("Connections to %s end with GOAWAY %s", server, v.Reason)
		f.Message = say("%s was ended by the %s with GOAWAY %s (frame %d).", connection, ender, v.Reason, v.Frame)
		if v.Debug != "" {
			f.Message = f.Message.then("It says %s.", quote(v.Debug))
		}
		f.Advice = say("Read the %s's log: it holds its peer to have broken HTTP/2 or a limit, or failed itself.", ender)
	default:
		speaks := mismatches[v.Kind]
		f.Cause, f.Title = speaks[0], say("%s is sent %s, and speaks %s", server, speaks[0], speaks[1])
		f.Message = say("%s failed: the client speaks %s, and the server %s (frame %d).",
			connection, speaks[0], speaks[1], v.Frame)
		if v.Kind == breakdown.HTTP2ToHTTP1 && v.Reason != "" {
			f.Message = f.Message.then("The server answered %s.", quote(v.Reason))
		}
		f.Advice = say("Set both ends to HTTP/2, with the same scheme and port.")
		if v.ServesOthers {
			f.Culprit, f.Cause, f.Blocks = client, fmt.Sprint(speaks[0], v.Conn.Client.Addr()), nil
			f.Deed = "spoke " + speaks[0] + " to an address that serves other clients"
			f.Title = say("%s speaks %s to %s", client, speaks[0], server)
		}
	}
	if v.Likely {
		f.Message = f.Message.then("Only its port or protocol suggests that this is an SBI address.")
	}
	f.Blocks = slices.Clip(f.Blocks)
	return f
}

// downs words the ways in which an address takes no connection. They are one fault, since a node that goes down may
// show each in turn.
var downs = map[breakdown.Kind]struct{ what, advice string }{
	breakdown.Refused: {"was refused",
		"Check that the node is up and listens on this port, and that its profile and its clients have the right one."},
	breakdown.Ignored: {"got no answer to its SYNs",
		"Check that the node is up, and the routes, firewalls and network policies between the two."},
	breakdown.Reset: {"was accepted, and ended before the server had said anything",
		"Check whether the node is restarting or out of connections, or a proxy before it has no backend."},
}
