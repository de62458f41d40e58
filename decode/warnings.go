package decode

import (
	"fmt"
	"maps"
	"net/netip"
	"time"

	"sbiscope/decode/internal/tls"
	"sbiscope/internal/words"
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

// limitText gives a limit's key in Stats.Limits, what it counts, and the rest of its warning.
type limitText struct {
	name, noun, format string
	value              int
}

func (c Config) limitTexts() [limitCount]limitText {
	return [...]limitText{
		limitHeaderBlock:      {"header_block", "header block", "cut at the limit of %s bytes", c.MaxHeaderBlock},
		limitHPACKTable:       {"hpack_table", "HPACK table", "held to the limit of %s bytes; the oldest entries show as unknown", c.MaxHPACKTable},
		limitBody:             {"stored_body", "message", "had more content than the limit of %s bytes; the start is kept", c.MaxBody},
		limitInflatedBody:     {"inflated_body", "message", "had gzip content that inflates past the limit of %s bytes; the start is kept", c.MaxInflatedBody},
		limitOutOfOrder:       {"out_of_order_bytes", "wait", "for missing packets ended at the limit of %s out-of-order bytes in one connection", c.MaxOutOfOrder},
		limitOutOfOrderTotal:  {"out_of_order_bytes_total", "wait", "for missing packets ended at the limit of %s out-of-order bytes in all", c.MaxOutOfOrderTotal},
		limitConnections:      {"open_connections", "connection", "dropped at the limit of %s open connections, half-open ones first; filter the capture to the SBI ports", c.MaxConnections},
		limitConnectionMemory: {"connection_memory", "connection", "dropped at the limit of %s bytes for HPACK tables and unfinished frames", c.MaxConnectionMemory},
		limitStreams:          {"open_streams", "stream", "given up at the limit of %s open streams", c.MaxStreams},
		limitStreamMemory:     {"stream_memory", "stream", "given up at the limit of %s bytes for the headers and bodies of open streams", c.MaxStreamMemory},
		limitResponseWait:     {"response_wait", "response", "came after the limit of %s seconds, and may show apart from the request, which counts as unanswered", int(c.StreamTimeout / time.Second)},
		limitKeyless:          {"records_without_keys", "TLS connection", "stopped waiting for the key log at the limit of %s waiting bytes", maxKeyless},
		limitSecrets:          {"tls_secrets", "time", "the older half of the TLS secrets was dropped at the limit of %s connections", maxFollowedSecrets},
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
	stats.Warnings = append(d.tlsWarnings(stats.EncryptedConnections), c.warnings()...)
	if tcp.HalfOpen >= manyHalfOpen {
		stats.Warnings = append(stats.Warnings, words.Count(tcp.HalfOpen, "half-open connection")+" never carried a byte; look for a SYN flood, a scan or a dead peer")
	}

	c.limits[limitOutOfOrder], c.limits[limitOutOfOrderTotal] = tcp.OverWaiting, tcp.OverWaitingTotal
	c.limits[limitConnections], c.limits[limitSecrets] = tcp.Evicted, d.keys.embedded.Dropped
	if d.keys.log != nil {
		_, dropped := d.keys.log.faults()
		c.limits[limitSecrets] += dropped
	}
	for i, text := range d.config.limitTexts() {
		if count := c.limits[i]; count > 0 {
			stats.Limits[text.name] = count
			stats.Warnings = append(stats.Warnings, words.Count(count, text.noun)+" "+fmt.Sprintf(text.format, words.Number(text.value)))
		}
	}
	return stats
}

func (c *counts) warnings() (warnings []string) {
	warn := func(count int64, noun, text string) {
		if count > 0 {
			warnings = append(warnings, words.Count(count, noun)+" "+text)
		}
	}
	warn(c.http1, "SBI request", fmt.Sprintf("over HTTP/1.1 not decoded, the first to %s; TS 29.500 5.2.1 asks for HTTP/2", c.http1Server))
	warn(c.holes, "hole", "in HTTP/2 connections, where the capture lacks bytes; check the tap for drops and filters")
	warn(c.oneWay, "HTTP/2 connection", "captured in one direction only; mirror both directions")
	warn(c.brokenBlocks, "header block", "with invalid HPACK, read up to the fault")
	warn(c.brokenBodies, "message", "with invalid gzip content, kept as sent")
	return warnings
}

func (d *Decoder) tlsWarnings(encrypted int64) (warnings []string) {
	if log := d.keys.log; log != nil {
		if bad, _ := log.faults(); bad > 0 {
			warnings = append(warnings, fmt.Sprintf("key log %s: passed over %s without a TLS secret", log.file.Path, words.Count(bad, "line")))
		}
		if d.keys.err != nil {
			warnings = append(warnings, fmt.Sprintf("the key log can't be followed: %v", d.keys.err))
		}
	}
	if encrypted == 0 {
		return warnings
	}
	by := &d.counts.tls
	noSecrets := "give the TLS secrets with --keylog FILE"
	if d.keys.log != nil || !d.keys.embedded.Empty() {
		noSecrets = "no secrets in the key log (--keylog)"
	}
	text := words.Count(encrypted, "encrypted connection") + " not decoded"
	separator := ": "
	for status, reason := range [...]string{
		tls.NoHandshake: "the TLS handshake is not in the capture, and --keylog needs it",
		tls.NoSecrets:   noSecrets,
		tls.NoFit:       "the secrets (--keylog) do not fit, or the cipher is neither AES-GCM nor ChaCha20-Poly1305",
	} {
		switch count := by[status]; count {
		case 0:
			continue
		case encrypted:
			text += separator + reason
		default:
			text += fmt.Sprintf("%sfor %s, %s", separator, words.Number(count), reason)
		}
		separator = "; "
	}
	return append(warnings, text)
}
