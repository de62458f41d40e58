package decode

import "sbiscope/internal/warning"

// Stats tells how well the connections could be decoded.
type Stats struct {
	Connections      int64 `json:"connections"`
	HTTP2Connections int64 `json:"http2_connections"`
	// LateConnections counts the HTTP/2 connections that began before the capture.
	LateConnections   int64 `json:"late_connections"`
	OneWayConnections int64 `json:"one_way_connections"`
	// EncryptedConnections counts the TLS connections that stayed unread.
	EncryptedConnections int64 `json:"encrypted_connections"`
	DecryptedConnections int64 `json:"decrypted_connections"`
	// HTTP1Requests counts the SBI requests over HTTP/1.1, which are not decoded.
	HTTP1Requests int64 `json:"http1_requests"`
	// OtherConnections counts the connections that were not HTTP/2 by what they held, such as "SSH",
	// and those that failed before an HTTP/2 request by how they did, such as "refused".
	OtherConnections map[string]int64 `json:"other_connections,omitempty"`
	// Duplicates counts the segments that brought nothing new.
	Duplicates int64 `json:"duplicates"`
	// Holes counts the gaps in HTTP/2 connections that no packet filled.
	Holes int64 `json:"holes"`

	// Limits counts how often each limit was reached.
	Limits map[string]int64 `json:"-"`
	// Warnings tell of what could not be read, and what to do about it.
	Warnings []string `json:"-"`
	// WarningData holds the same warnings as data, for the packages of this module.
	WarningData warning.List `json:"-"`
}
