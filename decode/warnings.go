package decode

import (
	"maps"
	"net/netip"
	"time"

	"sbiscope/decode/internal/tls"
	"sbiscope/internal/warning"
)

// manyHalfOpen is more half-open connections than the edges of a capture explain.
const manyHalfOpen = 1000

type limit int

const (
	limitHeaderBlock limit = iota
	limitHPACKTable
	limitBody
	limitInflatedBody
	limitOutOfOrder
	limitOutOfOrderTotal
	limitConnections
	limitConnectionMemory
	limitStreams
	limitStreamMemory
	limitResponseWait
	limitKeyless
	limitSecrets
	limitCount
)

// counts is what a Decoder has met above TCP.
type counts struct {
	http2, late, oneWay, holes int64
	brokenBlocks, brokenBodies int64
	http1                      int64
	http1Server                netip.AddrPort // of the first such request
	tls                        [tls.Decrypted + 1]int64
	other                      map[string]int64
	limits                     [limitCount]int64
}

// limitWarnings returns the warning of each limit, without its count.
func (c Config) limitWarnings() [limitCount]warning.Warning {
	at := func(kind warning.Kind, limit int) warning.Warning {
		return warning.Warning{Kind: kind, Value: int64(limit)}
	}
	return [...]warning.Warning{
		limitHeaderBlock:      at(warning.HeaderBlock, c.MaxHeaderBlock),
		limitHPACKTable:       at(warning.HPACKTable, c.MaxHPACKTable),
		limitBody:             at(warning.StoredBody, c.MaxBody),
		limitInflatedBody:     at(warning.InflatedBody, c.MaxInflatedBody),
		limitOutOfOrder:       at(warning.OutOfOrder, c.MaxOutOfOrder),
		limitOutOfOrderTotal:  at(warning.OutOfOrderTotal, c.MaxOutOfOrderTotal),
		limitConnections:      at(warning.OpenConnections, c.MaxConnections),
		limitConnectionMemory: at(warning.ConnectionMemory, c.MaxConnectionMemory),
		limitStreams:          at(warning.OpenStreams, c.MaxStreams),
		limitStreamMemory:     at(warning.StreamMemory, c.MaxStreamMemory),
		limitResponseWait:     at(warning.ResponseWait, int(c.StreamTimeout/time.Second)),
		limitKeyless:          at(warning.RecordsWithoutKeys, maxKeyless),
		limitSecrets:          at(warning.TLSSecrets, maxFollowedSecrets),
	}
}

// Stats tells how well the segments so far could be decoded. The result is the caller's.
func (d *Decoder) Stats() Stats {
	c, tcp := d.counts, d.table.Counts
	stats := Stats{
		Connections: tcp.Connections, HTTP2Connections: c.http2, LateConnections: c.late, OneWayConnections: c.oneWay,
		EncryptedConnections: c.tls[tls.NoHandshake] + c.tls[tls.NoSecrets] + c.tls[tls.NoFit],
		DecryptedConnections: c.tls[tls.Decrypted],
		HTTP1Requests:        c.http1, OtherConnections: maps.Clone(c.other),
		Duplicates: tcp.Duplicates, Holes: c.holes,
		Limits: make(map[string]int64),
	}
	warnings := append(d.tlsWarnings(stats.EncryptedConnections), c.warnings()...)
	if tcp.HalfOpen >= manyHalfOpen {
		warnings.AddCounted(warning.Warning{Kind: warning.HalfOpen, Count: tcp.HalfOpen})
	}

	c.limits[limitOutOfOrder], c.limits[limitOutOfOrderTotal] = tcp.OverWaiting, tcp.OverWaitingTotal
	c.limits[limitConnections], c.limits[limitSecrets] = tcp.Evicted, d.keys.embedded.Dropped
	if d.keys.log != nil {
		_, dropped := d.keys.log.faults()
		c.limits[limitSecrets] += dropped
	}
	for i, w := range d.config.limitWarnings() {
		w.Count = c.limits[i]
		if w.Count > 0 {
			stats.Limits[string(w.Kind)] = w.Count
			warnings = append(warnings, w)
		}
	}
	stats.Warnings, stats.WarningData = warnings.Strings(), warnings
	return stats
}

func (c *counts) warnings() (warnings warning.List) {
	warnings.AddCounted(warning.Warning{Kind: warning.HTTP1, Count: c.http1, Subject: c.http1Server.String()})
	warnings.AddCounted(warning.Warning{Kind: warning.Holes, Count: c.holes})
	warnings.AddCounted(warning.Warning{Kind: warning.OneWay, Count: c.oneWay})
	warnings.AddCounted(warning.Warning{Kind: warning.InvalidHPACK, Count: c.brokenBlocks})
	warnings.AddCounted(warning.Warning{Kind: warning.InvalidGzip, Count: c.brokenBodies})
	return warnings
}

func (d *Decoder) tlsWarnings(encrypted int64) (warnings warning.List) {
	if log := d.keys.log; log != nil {
		bad, _ := log.faults()
		warnings.AddCounted(warning.Warning{Kind: warning.KeyLogLines, Subject: log.file.Path, Count: int64(bad)})
		if d.keys.err != nil {
			warnings = append(warnings, warning.Warning{Kind: warning.KeyLogUnreadable, Detail: d.keys.err.Error()})
		}
	}
	by := &d.counts.tls
	warnings.AddCounted(warning.Warning{Kind: warning.Encrypted, Count: encrypted, TLS: warning.TLS{
		NoHandshake: by[tls.NoHandshake], NoSecrets: by[tls.NoSecrets], NoFit: by[tls.NoFit],
		HasKeyLog: d.keys.log != nil || !d.keys.embedded.Empty(),
	}})
	return warnings
}
