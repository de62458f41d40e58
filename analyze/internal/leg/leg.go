// Package leg reads from an exchange what the join and the rules need. A leg has endpoints and no nodes.
package leg

import (
	"encoding/binary"
	"math"
	"slices"
	"strings"

	"github.com/zeebo/xxh3"

	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

// Never is the Done of a leg whose end was not seen.
const Never = math.MaxInt64

// Target is a 3gpp-Sbi-Target-apiRoot.
type Target struct {
	APIRoot, Authority, Host, Prefix string
}

// Leg is one exchange. Its request is read when the exchange begins and its response when it ends, and neither
// changes afterwards. Text fields are empty where a header is absent or unknown.
type Leg struct {
	Exchange *decode.Exchange
	Conn     *decode.Conn
	// Stream repeats the exchange's, which has left the cache by the time that it is needed.
	Stream uint32
	// Start is the time of the request. Done is that of the response, or of what ended the stream.
	Start, Done int64

	// Key is what no relay changes, so all legs of a request have it. It is 0 where the capture lacks a part of it.
	Key uint64
	// PathKey hashes the meaning of the path. It is 0 where the path is unknown.
	PathKey uint64
	IDs     IDs

	Request                                   Side
	Method, Path, Authority, UserAgent, Stamp string
	Resource                                  sbi.Path
	Target                                    *Target
	Hops                                      int // -1 without the header

	Response Side
	Status   int
	Server   string
	// Problem is set where Status is 300 or more.
	Problem *sbi.Problem
	// Outcome is empty while the exchange goes on.
	Outcome decode.Outcome
}

// Over reports whether the decoder is finished with the exchange.
func (l *Leg) Over() bool { return l.Outcome != "" }

// Answered reports whether the response was seen.
func (l *Leg) Answered() bool { return l.Response.Message != nil }

// Aborted reports whether the capture proves that the leg ended without a response.
func (l *Leg) Aborted() bool { return !l.Answered() && l.Over() && l.Outcome != decode.Unseen }

// EndUnknown reports whether the capture does not tell how the leg ended.
func (l *Leg) EndUnknown() bool { return l.Status == 0 && !l.Aborted() }

// Succeeded reports whether the response was seen and is no error.
func (l *Leg) Succeeded() bool { return l.Status > 0 && l.Status < 400 }

// IsRedirect reports whether the response is a 307 or a 308.
func (l *Leg) IsRedirect() bool { return l.Status == 307 || l.Status == 308 }

// TimedOut reports whether the response says that its sender stopped waiting.
func (l *Leg) TimedOut() bool { return l.Status == 504 || l.Status == 408 }

// Served reports whether the response is a producer's, so that the request arrived.
func (l *Leg) Served() bool {
	if l.Status < 400 {
		return l.Status > 0
	}
	if l.Status > 400 && l.Status < 500 && !slices.Contains(exhaustionStatuses, l.Status) {
		return true
	}
	signer := sbi.ParseProduct(l.Server).Type
	return signer != "" && !sbi.IsRelay(signer)
}

// exhaustionStatuses are the client errors of a relay that runs out of time, room or capacity.
var exhaustionStatuses = []int{408, 413, 414, 429, 431}

// Cause returns the cause of an error or a redirect, or "".
func (l *Leg) Cause() string {
	if l.Problem == nil {
		return ""
	}
	return l.Problem.Cause
}

// StoppedByDefence reports whether a loop defence of clause 6.10.10 rejected the request.
func (l *Leg) StoppedByDefence() bool {
	return l.Cause() == sbi.CauseLoop || l.Cause() == sbi.CauseHops
}

// Routed reports whether the request tells a relay where it is to go.
func (l *Leg) Routed() bool { return l.Target != nil || l.Request.Has&HasDiscovery != 0 }

// First returns the request or, where that was lost, the response.
func (l *Leg) First() *Side {
	if l.Request.Message != nil {
		return &l.Request
	}
	return &l.Response
}

// IsCallback reports whether the request is a notification.
func (l *Leg) IsCallback() bool {
	if l.Request.Has&HasCallback == 0 {
		return l.Request.Has&hasCallbackPath != 0
	}
	return l.Resource.IsCallback(l.Request.Get(sbi.Callback), sbi.ParseProduct(l.UserAgent).Type)
}

// IsSBI reports whether the request, or where that is not known its error, shows that it is of a 5G core.
func (l *Leg) IsSBI() bool {
	if l.Path == "" && (l.Cause() != "" || sbi.ParseProduct(l.Server).Type != "") {
		return true
	}
	return l.Resource.Service != "" || l.Routed() || l.Request.Has&HasCallback != 0
}

// PlainPath is the path without its query.
func (l *Leg) PlainPath() string {
	path, _, _ := strings.Cut(l.Path, "?")
	return path
}

// Prefix is the deployment prefix before the service's name (TS 29.501 clause 4.4.1), or "".
func (l *Leg) Prefix() string {
	prefix, found := strings.CutSuffix(l.PlainPath(), l.Resource.Resource)
	if !found {
		return ""
	}
	return prefix
}

// Content hashes the path and the bytes of the body. It is 0 where either is unknown.
func (l *Leg) Content() uint64 {
	if l.PathKey == 0 || l.Request.Sum == 0 {
		return 0
	}
	return l.PathKey + l.Request.Sum | 1
}

// ID is the ID of the trace that starts with this leg.
func (l *Leg) ID() uint64 {
	var buffer [48]byte
	client, server := l.Conn.Client.Addr().As16(), l.Conn.Server.Addr().As16()
	copy(buffer[:], client[:])
	copy(buffer[16:], server[:])
	binary.BigEndian.PutUint16(buffer[32:], l.Conn.Client.Port())
	binary.BigEndian.PutUint16(buffer[34:], l.Conn.Server.Port())
	binary.BigEndian.PutUint32(buffer[36:], l.Stream)
	// In microseconds, so that the ID outlasts a change of file format.
	binary.BigEndian.PutUint64(buffer[40:], uint64(l.First().Time/1000))
	return xxh3.Hash(buffer[:])
}
